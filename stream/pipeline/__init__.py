"""Chunks in, events out, with no clock of its own."""

from .api import Pipeline

__all__ = ["Pipeline"]
