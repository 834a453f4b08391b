"""Putting rasters on regular grids on the sky, and making sunpy Maps of them.

Windows and fitted results share this code, which carries the errors through the interpolation.
"""
