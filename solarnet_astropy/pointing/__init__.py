"""Correcting an observation's pointing against an imager.

`coalign` samples the images where each raster pixel looked, and finds the best offset and roll.
"""
