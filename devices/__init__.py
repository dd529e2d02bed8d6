"""The outside world as timed chunks. The names here are what a device plug-in needs."""

import lazy_loader

# The names are in __init__.pyi. They load late, so that `--help` does not wait for numpy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
