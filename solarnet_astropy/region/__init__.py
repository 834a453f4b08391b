"""FITS REGION tables. Private: import from the top level."""
