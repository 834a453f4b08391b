"""Sources, HDUs, keywords and references. Private: import from the top level."""
