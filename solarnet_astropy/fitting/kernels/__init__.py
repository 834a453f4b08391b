"""Compiled loops. Importing any of them imports numba, so do it only when a fit begins.

Their innermost loops run over spectra, which lets the processor work on several at once.
"""
