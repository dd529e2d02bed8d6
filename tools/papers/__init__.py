"""Each paper's main figure or table, redrawn from our data."""
