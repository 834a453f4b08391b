"""The operations on an observation, one file for each.

Most take an `ObservationContent`, fill a `Revision` and return its result. A method of
`Observation` makes an operation public.
"""
