"""The rows of the two tables that the tracker's parts share."""

# The detector's signals. A column is the same instant in all of them.
ROWS = 6
RAW, QUANTUM, BAND, SQUARE, ENERGY, FEATURE = range(ROWS)

# The beats, one a column.
BEAT_ROWS = 7
SAMPLE, TIME_S, RR_MS, NN_MS, QUALITY, NORMAL_SHAPE, BROAD = range(BEAT_ROWS)
"""Fractional sample number, time, raw interval, trusted interval or NaN, quality from 0 to 1,
1 for a clear beat of the usual shape, and 1 for a complex as broad as a paced one."""
