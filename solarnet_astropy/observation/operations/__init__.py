"""Operations that make one observation from another. Private: use the methods of Observation."""
