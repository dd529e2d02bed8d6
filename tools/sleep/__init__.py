"""What `tools.train` and `tools.evaluate` are made of."""
