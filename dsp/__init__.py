"""The papers' methods as functions on arrays; see docs/python.md. They run the monitor's own code.

Of the modules below this package, only `beats` is public.
"""

# Lazy, so that a subscriber does not wait for numba.
lazy from .arrays.beat_times import arousal_features, lorenz, tvar_bands, tvar_spectra, u_patterns
lazy from .arrays.signals import apen, mneo, neo, pd2, r_peaks, rel_en

__all__ = [
    "apen",
    "arousal_features",
    "lorenz",
    "mneo",
    "neo",
    "pd2",
    "r_peaks",
    "rel_en",
    "tvar_bands",
    "tvar_spectra",
    "u_patterns",
]
