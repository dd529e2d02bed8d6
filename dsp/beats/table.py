"""The rows of the two tables that the tracker's parts share."""

import numpy as np

# The detector's signals. A column is the same instant in all of them.
SIGNAL_ROWS = 6
RAW, BAND, SQUARE, ENERGY, QUANTUM, FEATURE = range(SIGNAL_ROWS)

# The beats, one a column.
BEAT_ROWS = 12
SAMPLE, TIME_S, RR_MS, NN_MS, QUALITY, NORMAL_SHAPE, BROAD, QRS = range(8)
"""Fractional sample number, time, raw interval, trusted interval or NaN, quality from 0 to 1,
1 for a clear beat of the usual shape, and 1 for a complex as broad as a paced one. The rows from
`QRS` on are `Step.qrs`, whose own rows follow."""
NO_BEATS = np.empty((BEAT_ROWS, 0))

QRS_ROWS = BEAT_ROWS - QRS
QRS_HEIGHT, QRS_AREA, QRS_LEVEL, QRS_SKEW, QRS_WIDTH = range(QRS_ROWS)
"""The first three are in the signal's unit: the filtered complex's root mean square, the raw
complex's mean above its surroundings, and the mean of those surroundings. The skew is the later
flank less the earlier, as a share of the height. The width is the log of height over slope."""
