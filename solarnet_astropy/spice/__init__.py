"""All that is particular to Solar Orbiter/SPICE.

`Spice` answers the questions of `Instrument`: noise, slit ends, lines and file names.
`SpiceWindow` adds the instrument's own methods to `Observation`.
"""
