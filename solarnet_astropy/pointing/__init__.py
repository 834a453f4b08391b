"""Aligning observations with images. Private: import from the top level."""
