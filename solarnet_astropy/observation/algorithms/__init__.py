"""The numerical methods behind despike, rebin and average.

They work on plain NumPy arrays, and know nothing of headers or files.
"""
