"""Incremental signal processing: beats, heart-rate variability and sleep. Internal."""
