"""Short events within sleep: arousals and U-patterns."""
