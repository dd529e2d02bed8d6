"""Consumers of events. Each is independent, and none may stall the pipeline."""
