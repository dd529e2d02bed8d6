"""What live sources had to throw away, counted for the whole process."""

from collections import Counter

TRANSPORTS = ("serial",)
REASONS = (
    *("malformed", "oversized", "retained", "duplicate", "late"),
    *("flood", "bed_limit", "other_device", "wrong_rate"),
)

dropped_bytes: Counter[str] = Counter(dict.fromkeys(TRANSPORTS, 0))
"""Bytes that belonged to no valid frame, by transport."""

dropped_messages: Counter[str] = Counter(dict.fromkeys(REASONS, 0))
"""Messages and packets, by reason."""
