"""Whole files, table formats and ASDF. Private: import from the top level."""
