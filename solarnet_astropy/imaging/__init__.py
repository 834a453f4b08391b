"""Images on the sky, as sunpy takes them. Private: import from the top level."""
