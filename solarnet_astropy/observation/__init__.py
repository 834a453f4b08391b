"""Observations and what they carry. Private: import from the top level."""
