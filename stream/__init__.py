"""Somnobeat from Python."""
