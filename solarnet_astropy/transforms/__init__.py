"""From header keywords to transforms. Private: import from the top level."""
