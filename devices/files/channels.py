"""Finding the ECG among a file's signals."""

import re
from collections.abc import Sequence

from .base import Unreadable

_NAMED = re.compile(r"e[ck]g|ele[ck]tro[ck]ardio")
_LEAD = re.compile(
    r"(lead|ml)?(i{1,3}|av[rlf])|(lead|m?c?l?)?v[1-6]?|lead[1-3]|mcl[1-6]?|c[ms][25]"
)
# Signals computed from the ECG often carry its name.
_DERIVED = re.compile(r"(?<![a-z])(hr|rr|rate|pulse|bpm|resp|edr|qual|stat|imp|off|time|peak)")


def is_ecg(label: str) -> bool:
    return _rank(label) is not None


def _rank(label: str) -> int | None:
    label = label.casefold()
    if _NAMED.search(label):
        return None if _DERIVED.search(label) else 0
    return 1 if _LEAD.fullmatch(re.sub(r"[\W_]", "", label)) else None


def named_channel(labels: Sequence[str], wanted: str) -> int:
    """The signal that `--channel` names, by its label or else by its number from 1."""
    squeezed = ["".join(label.casefold().split()) for label in labels]
    key = "".join(wanted.casefold().split())
    if key in squeezed:
        return squeezed.index(key)
    if key.isdecimal() and 1 <= int(key[:9]) <= len(labels):
        return int(key[:9]) - 1
    raise Unreadable(f"it has no channel {wanted!r}; give --channel one of {listing(labels)}")


def ecg_channel(labels: Sequence[str], wanted: str | None) -> int:
    """The first signal called ECG, or else the first that is named after a lead."""
    if wanted is not None:
        return named_channel(labels, wanted)
    ranked = [(rank, i) for i, label in enumerate(labels) if (rank := _rank(label)) is not None]
    if ranked:
        return min(ranked)[1]
    if labels and not any(labels):
        return 0
    raise Unreadable(
        f"no ECG channel among {listing(labels)}; if one of them is ECG, name it with --channel"
    )


def listing(labels: Sequence[str]) -> str:
    names = [f"{i} {label[:30]!r}" if label else str(i) for i, label in enumerate(labels[:24], 1)]
    return ", ".join(names) + (" ..." if len(labels) > 24 else "")
