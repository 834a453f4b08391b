"""Variable keywords. Private: import from the top level."""
