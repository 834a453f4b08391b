"""Pictures and movies. Private: import from the top level."""
