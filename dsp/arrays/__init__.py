"""The functions that `somnobeat.dsp` exports.

Each imports its kernels when it is called, so that importing the package does not load numba.
"""
