"""What a SOURCE names, and how it is opened.

| A source that        | is                                  | and is opened by |
|----------------------|-------------------------------------|------------------|
| starts with `sim:`   | a simulation                        | `open_replay`    |
| is any other URL     | a device, built in or of a plug-in  | `open_source`    |
| is neither           | a file                              | `open_replay`    |

Each kind is imported lazily, so that nobody waits for the libraries of those they do not use.
"""

import re
from importlib import import_module, metadata
from typing import Any

from .errors import InputError
from .source import LiveSource, Recording
lazy from .files import ReadOptions, open_recording
lazy from .simulator import open_simulation

ENTRY_POINT_GROUP = "somnobeat.sources"

_BUILT_IN = {"ble": "ble", "serial": "serial", "mqtt": "mqtt", "mqtts": "mqtt"}


def is_simulation(source: str) -> bool:
    return source.lower().startswith("sim:")


def is_live(source: str) -> bool:
    return bool(re.match(r"[A-Za-z][\w+.-]+://", source)) and not is_simulation(source)


def open_replay(parts: list[str], options: ReadOptions) -> Recording:
    """A simulation, a file, or the files of one night."""
    if len(parts) == 1 and is_simulation(parts[0]):
        return open_simulation(parts[0])
    return open_recording(parts, options)


def open_source(url: str) -> LiveSource:
    """Check the URL and make its source. No device is touched before `run`."""
    scheme, separator, _ = url.partition("://")
    source: LiveSource = _factory(scheme.lower() if separator else "")(url)
    return source


def _factory(scheme: str) -> Any:
    if scheme in _BUILT_IN:
        return import_module(f"{__package__}.{_BUILT_IN[scheme]}.source").Source
    added = {point.name.lower(): point for point in metadata.entry_points(group=ENTRY_POINT_GROUP)}
    if scheme not in added:
        known = ", ".join(f"{name}://" for name in sorted({*_BUILT_IN, *added, "sim"}))
        raise InputError(f"Unknown kind of source {scheme + '://'!r}: use a file or {known}.")
    try:
        return added[scheme].load()
    except Exception as error:
        raise InputError(
            f"The plug-in for {scheme}:// ({added[scheme].value}) does not load ({error}): "
            "reinstall or update its package."
        ) from error
