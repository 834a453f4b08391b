"""What is derived from a result: radiances, velocities and widths, as sunpy Maps and in plots.

The zero of velocity is changed here, and instrumental trends are removed.
"""
