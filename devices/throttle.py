"""Keeps a warning that recurs thousands of times a night from flooding the log."""

import logging
import math
import time

from .text import printable

_MAX_KINDS = 100


class Throttle:
    def __init__(self, log: logging.Logger, quiet_s: float = 60.0) -> None:
        self._log, self._quiet_s = log, quiet_s
        self._said_s: dict[str, float] = {}

    def warn(self, template: str, *args: object, kind: str | None = None) -> None:
        """Log at most once in `quiet_s` for each `kind`, which by default is the template."""
        kind, now_s = kind or template, time.monotonic()
        if now_s - self._said_s.get(kind, -math.inf) >= self._quiet_s:
            if len(self._said_s) >= _MAX_KINDS:
                del self._said_s[next(iter(self._said_s))]
            self._said_s[kind] = now_s
            self._log.warning("%s", printable(template % args if args else template))
