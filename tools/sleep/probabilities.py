"""Reads stage probabilities, such as another model's, for use as training labels."""

import csv
from pathlib import Path

import numpy as np

from somnobeat.devices.errors import InputError
from somnobeat.dsp.jit import F32, F64
from somnobeat.dsp.stages import STAGES
from somnobeat.dsp.timing import EPOCH_S

NONE = np.zeros((0, len(STAGES)), np.float32)
_COLUMNS = ("onset_s", *(f"p_{stage}" for stage in STAGES))
_MAX_S = 31 * 86400
_ROUNDING = 0.05  # how far from one a row may add up


def read_probabilities(path: Path) -> F32:
    """A row for each epoch from t = 0. It adds up to one, or is all zeros if the file has none."""
    try:
        table = _table(path)
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(
            f"cannot read the probabilities in {path}: {error}; see docs/training.md for the format"
        ) from None
    epochs, shares = np.ceil(table[:, 0] / EPOCH_S - 0.5).astype(int), table[:, 1:]
    by_epoch = np.zeros((epochs.max() + 1, len(STAGES)), np.float32)
    by_epoch[epochs] = shares / shares.sum(axis=1, keepdims=True)
    return by_epoch


def _table(path: Path) -> F64:
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = csv.DictReader(file, restval="")
        rows.fieldnames = [name.strip().lower() for name in rows.fieldnames or []]
        if not set(_COLUMNS) <= set(rows.fieldnames):
            raise ValueError(f"it needs the columns {', '.join(_COLUMNS)}")
        table = np.array([[float(row[name]) for name in _COLUMNS] for row in rows])
    if not len(table):
        raise ValueError("it has no rows")
    if not ((table[:, 0] >= 0) & (table[:, 0] < _MAX_S)).all():
        raise ValueError("its times are not seconds from the start of the recording")
    shares = table[:, 1:]
    if not ((shares >= 0).all() and (abs(shares.sum(axis=1) - 1) <= _ROUNDING).all()):
        raise ValueError("each row's probabilities must lie from 0 to 1, and add up to 1")
    return table
