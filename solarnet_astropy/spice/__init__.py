"""What is particular to SPICE. Private: import from the top level."""
