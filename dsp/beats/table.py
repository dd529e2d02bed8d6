"""The rows of the table, with a column for each beat, that the tracker's parts share."""

HEIGHT = 5
TIME_S, RR_MS, NN_MS, WORTH, PACED_LOOK = range(HEIGHT)
"""Time, raw interval, trusted interval or NaN, quality from 0 to 1, and 1 for a broad complex."""
