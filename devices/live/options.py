"""The options after the `?` of a source's URL."""

import math
from collections.abc import Collection
from typing import NamedTuple
from urllib.parse import unquote

from ..chunks import MAX_FS_HZ, MIN_FS_HZ
from ..errors import InputError


class MotionOptions(NamedTuple):
    wanted: bool = True
    upside_down: bool | None = None
    """None leaves it to be worked out."""


MOTION_OPTIONS = ("motion", "upside_down")


class Options:
    """Checked access to `key=value` pairs. Errors never quote the URL, which may hold a secret."""

    def __init__(self, query: str, known: Collection[str]) -> None:
        self._values: dict[str, str] = {}
        for pair in filter(None, query.split("&")):
            key, _, value = (unquote(part) for part in pair.partition("="))
            if key not in known:
                raise InputError(f"Unknown option {key!r}: use one of {', '.join(sorted(known))}.")
            if key in self._values:
                raise InputError(f"The option {key} is given twice: remove one.")
            if not value:
                raise InputError(f"The option {key} has no value: write {key}=VALUE.")
            self._values[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def text(self, key: str) -> str | None:
        return self._values.get(key)

    def choice(self, key: str, choices: Collection[str], default: str) -> str:
        value = self._values.get(key, default)
        if value not in choices:
            raise self._bad(key, f"one of {', '.join(choices)}")
        return value

    def flag(self, key: str) -> bool:
        return self.choice(key, ("true", "false", "1", "0"), "false") in ("true", "1")

    def number(self, key: str, low: float, high: float) -> float | None:
        if key not in self._values:
            return None
        try:
            value = float(self._values[key])
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise self._bad(key, f"a number from {low:.10g} to {high:.10g}")
        return value

    def integer(self, key: str, low: int, high: int, default: int) -> int:
        value = self.number(key, low, high)
        if value is None:
            return default
        if not value.is_integer():
            raise self._bad(key, "a whole number")
        return int(value)

    def fs_hz(self) -> float | None:
        return self.number("fs", MIN_FS_HZ, MAX_FS_HZ)

    def motion(self) -> MotionOptions:
        upside_down = self.flag("upside_down") if "upside_down" in self else None
        return MotionOptions(self.choice("motion", ("on", "off"), "on") == "on", upside_down)

    def only(self, keys: Collection[str]) -> dict[str, str]:
        return {key: value for key, value in self._values.items() if key in keys}

    def _bad(self, key: str, wanted: str) -> InputError:
        return InputError(f"Cannot use {key}={self._values[key]!r}: give {wanted}.")


def split_url(url: str, known: Collection[str]) -> tuple[str, Options]:
    """What lies between `://` and `?`, still quoted, and the options.

    `urlsplit` would not do: it cuts at the `#` of an MQTT filter, and takes the colons of a
    Bluetooth address for a port.
    """
    target, _, query = url.partition("://")[2].partition("?")
    return target, Options(query, known)
