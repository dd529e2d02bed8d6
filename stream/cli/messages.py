"""What the commands tell the user on standard error."""

import sys
from functools import cache

from ...devices.text import printable, without_passwords
lazy from ...dsp.jit import on_compile


def say(text: str) -> None:
    print(printable(without_passwords(text), " "), file=sys.stderr, flush=True)


def announce_compiling() -> None:
    message = "First run: compiling the signal processing, up to a minute ..."
    on_compile(cache(lambda: say(message)))  # cached, so that it is said once
