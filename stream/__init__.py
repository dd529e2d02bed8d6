"""Somnobeat from Python: a pipeline to push signal into, a subscriber, and their typed events."""

import lazy_loader

# The names are in __init__.pyi. They load late, so that a subscriber does not wait for numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
