"""Warnings that may recur thousands of times a night, shown at most once a minute."""

import logging
import time

_QUIET_S = 60.0


class Throttle:
    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._next_s: dict[str, float] = {}

    def warn(self, template: str, *args: object) -> None:
        now_s = time.monotonic()
        if now_s >= self._next_s.get(template, now_s):
            self._next_s[template] = now_s + _QUIET_S
            self._log.warning(template, *args)
