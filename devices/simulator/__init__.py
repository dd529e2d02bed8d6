"""Seeded synthetic nights. They exercise the plumbing and say nothing about accuracy."""

from .ecg import render_ecg
from .recording import open_simulation

__all__ = ["open_simulation", "render_ecg"]
