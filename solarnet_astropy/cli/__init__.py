"""The command line. Private: import from the top level."""
