"""What live sources had to throw away, counted for the whole process."""

from collections import Counter

dropped_bytes: Counter[str] = Counter()
"""Bytes that belonged to no valid frame, by transport: `serial`."""

dropped_messages: Counter[str] = Counter()
"""Messages and packets by reason: `malformed`, `oversized`, `retained`, `duplicate`, `late`,
`flood`, `bed_limit`, `other_device` or `wrong_rate`."""
