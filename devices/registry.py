"""Finds the source for a URL's scheme, built in or added by another package."""

from importlib import import_module, metadata
from typing import Any

from .errors import InputError
from .source import LiveSource

ENTRY_POINT_GROUP = "somnobeat.sources"

_BUILT_IN = {"ble": "ble", "serial": "serial", "mqtt": "mqtt", "mqtts": "mqtt"}


def open_source(url: str) -> LiveSource:
    """Check the URL and make its source. No device is touched before `run`."""
    scheme, separator, _ = url.partition("://")
    source: LiveSource = _factory(scheme.lower() if separator else "")(url)
    return source


def _factory(scheme: str) -> Any:
    if scheme in _BUILT_IN:
        # Imported late, so that nobody waits for the libraries of transports they do not use.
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
