"""FITS REGION tables: their shapes, the points inside them, and conversion to other formats."""
