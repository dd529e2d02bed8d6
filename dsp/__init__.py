"""The papers' methods as functions on arrays; see docs/python.md. They run the monitor's own code.

Of the modules below this package, only `beats` is public.
"""

import lazy_loader

# The names are in __init__.pyi. They load late, so that a subscriber does not wait for numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
