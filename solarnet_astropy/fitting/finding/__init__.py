"""Finding the lines in an observation, from its mean spectrum."""
