"""The morning report: one HTML file that needs nothing else."""

import os
import tempfile
from pathlib import Path

from ...devices.errors import InputError
from ...devices.files import ReadOptions
from .document import DOCTYPE, document
from .inputs import find_nights, read_night
from .night_data import NightData

__all__ = ["write_report"]

_NO_OPTIONS = ReadOptions()


def write_report(
    paths: list[Path],
    out: Path,
    groups: dict[str, list[Path]] | None = None,
    options: ReadOptions = _NO_OPTIONS,
) -> None:
    """Report on the nights in `paths` and in `groups`, each once, and compare the groups."""
    _check_target(out)
    group_of = _memberships(groups or {})
    found = {path.resolve(): path for given in paths for path in find_nights(given)}
    found |= {real: path for real, (path, _) in group_of.items()}
    if not found:
        raise InputError("no night was given; name a .night file, a recording or an analysis")
    nights: list[NightData] = []
    for real, path in found.items():
        group = group_of[real][1] if real in group_of else None
        nights.append(read_night(path, options, group, taken={night.name for night in nights}))
    if all(night.clock.origin_unix_s is not None for night in nights):
        nights.sort(key=lambda night: (night.clock.origin_unix_s or 0) + night.start_s)
    _save(document(nights, list(groups or {})), out)


def _memberships(groups: dict[str, list[Path]]) -> dict[Path, tuple[Path, str]]:
    """Each grouped night's path as given and its group, by its real path."""
    group_of: dict[Path, tuple[Path, str]] = {}
    for name, members in groups.items():
        if not members:
            raise InputError(f"the group {name!r} has no nights; check its path or pattern")
        for path in (path for member in members for path in find_nights(member)):
            _, other = group_of.setdefault(path.resolve(), (path, name))
            if other != name:
                raise InputError(f"{path} is in both {other!r} and {name!r}; give it one group")
    return group_of


def _check_target(out: Path) -> None:
    """Before the slow part. Only HTML is ever replaced, so a slip cannot cost a recording."""
    try:
        if not out.exists():
            return
        if out.is_file():
            with out.open("rb") as file:
                if DOCTYPE.encode().startswith(file.read(len(DOCTYPE)).lower()):
                    return
    except OSError as error:
        raise _unwritable(out, error) from error
    raise InputError(f"{out} exists and is not a report; give --out another file name")


def _save(text: str, out: Path) -> None:
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        handle, partial = tempfile.mkstemp(dir=out.parent, suffix=".partial")
        try:
            with open(handle, "w", encoding="utf-8", errors="replace") as file:
                file.write(text)
            os.replace(partial, out)
        finally:
            Path(partial).unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(out, error) from error


def _unwritable(out: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {out}: {error.strerror}; give --out another place")
