"""Training, evaluation and benchmarks. Run from a checkout: `python -m tools.<name>`."""
