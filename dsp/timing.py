"""The lengths and limits of time that every part agrees on."""

STEP_S = 10.0
"""Indices are computed and published this often."""
EPOCH_S = 30
"""Sleep is staged in epochs of this length."""
STEPS_PER_EPOCH = round(EPOCH_S / STEP_S)
RATE_SLACK = 0.05
"""A device's true sampling rate may differ from its nominal one by this share."""
DAY_S = 86_400
MAX_DAYS = 31
MAX_SPAN_S = float(MAX_DAYS * DAY_S)
