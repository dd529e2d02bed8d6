"""Keeps an output's threads from interrupting the event loop."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


@contextmanager
def patient_threads() -> Iterator[None]:
    """Threads started in here do not take a busy core the moment they wake up.

    They get their full share of it, but a few milliseconds later, by when they have a batch to
    work on. Only Linux offers this, and a policy that the user has chosen is left alone.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                stack.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield
