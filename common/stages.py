"""The sleep stages, in the order that models and events list them."""

STAGES = ("wake", "light", "deep", "rem")
SLEEP_STAGES = STAGES[1:]
