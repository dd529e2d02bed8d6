"""Runs live sources and replays as beds, night after night."""
