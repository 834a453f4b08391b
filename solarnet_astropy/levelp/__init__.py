"""Level P results. Private: import from the top level."""
