"""Asks the system not to suspend itself while a device is monitored."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_WARN_AFTER_S = 10.0  # so that a mistake at the start gets its message alone
_RELEASE_S = 1.0

_log = logging.getLogger(__name__)


@contextmanager
def staying_awake() -> Iterator[None]:
    """On a thread of its own, since the system's answer may never come."""
    done = threading.Event()
    thread = threading.Thread(target=_hold, args=[done], name="awake", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(_RELEASE_S)


def _hold(done: threading.Event) -> None:
    try:
        logging.getLogger("wakepy").setLevel(logging.CRITICAL)
        from wakepy import keep

        with keep.running(on_fail="error"):
            done.wait()
    except Exception:
        _log.debug("cannot keep the computer awake", exc_info=True)
        # Without a desktop, Linux does not suspend by itself.
        may_sleep = sys.platform != "linux" or "XDG_CURRENT_DESKTOP" in os.environ
        if may_sleep and not done.wait(_WARN_AFTER_S):
            _log.warning("cannot keep this computer awake; turn off its automatic sleep")
