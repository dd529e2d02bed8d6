"""The sleep stages, in the order that models and events list them, and the runs that count."""

STAGES = ("wake", "light", "deep", "rem")
SLEEP_STAGES = STAGES[1:]
ONSET_EPOCHS, AWAKENING_EPOCHS = 3, 2
"""Epochs in a row that make a sleep onset, and an awakening."""
