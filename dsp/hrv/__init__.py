"""Heart-rate variability indices."""
