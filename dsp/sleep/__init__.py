"""Sleep stages and the events within sleep."""
