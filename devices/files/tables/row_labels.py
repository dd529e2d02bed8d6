"""Tables in which a column of labels says what each row measures, or whose it is."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from ..base import Unreadable
from ..options import KINDS
from ..rows import Floats
from .column import Column
from .evidence import could_be_bpm, is_breathing_rate
from .names import loose_role, role
from .numbers import NumberColumn, is_missing

_MAX_LABELS = 999
_MEASUREMENT = re.compile("(data)?type?|event|metric|measure(ment)?|parameter|variable|signal")
_PERSON = re.compile("(subj(ect)?|participant|patient|person|user|proband|athlete)(id|name|no|nr)?")
_SOURCE = re.compile("id|name|(device|sensor|lead|channel)(id|name)?")


def measurement(key: Column, value: Column, wanted: str | None, kind: str | None) -> str | None:
    """The label of the heart's rows, if `key` says which of several measurements `value` holds."""
    if key.numeric or key.stamped or key.bare_name in ("unit", "units"):
        return None

    def fits(label: str) -> bool:
        cells = [v for k, v in zip(key.cells, value.cells, strict=True) if k.strip() == label]
        return not is_breathing_rate(NumberColumn(cells).parse(cells))

    def find(labels: list[str]) -> str | None:
        if wanted:
            return next((label for label in labels if label.casefold() == wanted.casefold()), None)
        for of_kind in [kind] if kind else KINDS:
            for label in (x for by in (role, loose_role) for x in labels if by(x) == of_kind):
                if of_kind != "rr" or fits(label):
                    return label
        return None

    labels = [label for label in _count(key.cells) if len(label) > 1]  # `N` and `V` mark beats
    if (found := find(labels)) or not (labels and _MEASUREMENT.fullmatch(key.bare_name)):
        return found
    if value.like_ecg:
        return None
    found = find(labels := [label for label in _count(key.all_cells()) if len(label) > 1])
    if not (found or wanted or kind) and _is_doubtful(value.values):
        raise Unreadable(
            f"its rows hold {_listed(labels)}; "
            "if one of them is RR or heart rate, name it with --channel"
        )
    return found  # further down, as the rows are sorted by label


def person(key: Column, wanted: str | None, search: bool) -> str | None:
    """The label that is wanted, if `key` tells several people or sensors apart."""
    if _PERSON.fullmatch(key.bare_name):
        counts = _count(key.all_cells() if search else key.cells)
    elif _SOURCE.fullmatch(key.bare_name) and len(counts := _count(key.cells)) <= 12:
        if sum(a != b for a, b in pairwise(key.cells)) < 0.2 * len(key.cells):
            return None  # one after the other, they may be parts of one night
    else:
        return None
    if len(labels := [label for label, rows in counts.items() if rows > 9]) < 2:
        return None
    if wanted not in labels:
        raise Unreadable(
            f"its column {key.name!r} shows several recordings, {_listed(labels)}; "
            "name one with --channel, or split the file"
        )
    return wanted


def _count(cells: Iterable[str]) -> dict[str, int]:
    """The rows of each label, the commonest first."""
    counts: Counter[str] = Counter()
    for cell in cells:
        counts[cell.strip()] += 1
        if len(counts) > _MAX_LABELS:
            break
    return {label: rows for label, rows in counts.most_common() if not is_missing(label)}


def _listed(labels: Sequence[str]) -> str:
    return ", ".join(repr(label[:60]) for label in labels[:9])


def _is_doubtful(values: Floats) -> bool:
    """Many things pass for a heart rate, and values of two sizes are two things."""
    mixed = len(values) > 0 and 0 < 4 * np.quantile(values, 0.05) < np.quantile(values, 0.8)
    return bool(mixed) or could_be_bpm(values)
