"""Pixel lists. Private: import from the top level."""
