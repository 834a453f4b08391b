"""The WCS classes, their frames and hooks. Private: import from the top level."""
