"""A result as FITS HDUs: its cards, axes and companion HDUs, and the data that it refers to.

Results are built, read and written here, in the layout of Appendix IX or of the IDL pipeline.
"""
