"""Whole-cube fitting. Private: import from the top level."""
