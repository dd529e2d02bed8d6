"""Packets in, timed chunks out."""
