"""Model files: plain arrays, the features that they expect, and where they came from.

A file is a NumPy `.npz` archive. For each task that it holds, of those in `CLASSES`, it has
the weights `<task>/<field of Network>`, and `<task>/about`: JSON with the format, the feature names
and the provenance. Features are looked up by name, so a file survives their reordering or growth.
A feature never changes its meaning: a changed one gets a new name.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..jit import F32
from ..stages import STAGES
from .context import FEATURES
from .network import TREND_EPOCHS, Network

FORMAT = 2
"""Goes up when the layers change. Older formats stay readable."""
CLASSES = {"stages": STAGES, "rate_stages": STAGES, "apnea": ("normal", "apnea")}
MAX_BYTES = 64 << 20

_SHIPPED = Path(__file__).parent / "weights" / "model.npz"
_WEIGHTS = tuple(name for name in Network._fields if name != "columns")
_CURE = "make one with this version's tools/train.py"


class Model(NamedTuple):
    """Read-only, so all beds share one. `provenance` is keyed by task."""

    stages: Network
    rate_stages: Network
    """For sources that give heart rate but no beats."""
    apnea: Network
    provenance: dict[str, Any]


class Trained(NamedTuple):
    """One task's part of a model file."""

    network: Network
    provenance: dict[str, Any]


def load_model(path: str | Path | None = None) -> Model:
    """The networks in `path`, and the shipped ones for whatever it lacks.

    Raises ValueError, with one line for the user, if the file cannot be used.
    """
    return model_from({} if path is None else read_model_file(Path(path)))


def model_from(own: dict[str, Trained]) -> Model:
    tasks = own if own.keys() == CLASSES.keys() else _shipped() | own
    provenance = {task: trained.provenance for task, trained in tasks.items()}
    return Model(**{task: tasks[task].network for task in CLASSES}, provenance=provenance)


@cache
def _shipped() -> dict[str, Trained]:
    return read_model_file(_SHIPPED)


def model_arrays(tasks: Mapping[str, Trained]) -> dict[str, Any]:
    """The contents of a model file, for `numpy.savez`."""
    arrays: dict[str, Any] = {}
    for task, (network, provenance) in tasks.items():
        features = [FEATURES[column] for column in network.columns]
        about = {"format": FORMAT, "features": features, "provenance": provenance}
        arrays[f"{task}/about"] = np.array(json.dumps(about).encode())
        arrays |= {f"{task}/{name}": getattr(network, name) for name in _WEIGHTS}
    return arrays


def read_model_file(path: Path) -> dict[str, Trained]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise _Unfit(f"unpacks to more than {MAX_BYTES >> 20} MB")
            held = [task for task in CLASSES if f"{task}/about.npy" in archive.namelist()]
            if not held:
                raise _Unfit("holds neither a stage model nor an apnea model")
            return {task: _read_task(archive, task) for task in held}
    except OSError as error:
        cause = error.strerror or "unreadable"
        raise ValueError(f"Cannot read the model {path}: {cause}; check the path.") from None
    except _Unfit as error:
        raise ValueError(f"The model {path} {error}; {_CURE}.") from None
    except _DAMAGE:
        raise ValueError(f"{path} is damaged or is not a model file; {_CURE}.") from None


class _Unfit(Exception):
    """A readable file that this version cannot use."""


_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    MemoryError,  # an array header that claims terabytes
    RuntimeError,  # zipfile's word for encryption and unknown compression
    TypeError,
    ValueError,
)


def _read_task(archive: zipfile.ZipFile, task: str) -> Trained:
    def read(name: str) -> Any:
        with archive.open(f"{task}/{name}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    about = json.loads(read("about").item())
    if about["format"] not in (1, FORMAT):
        raise _Unfit(f"has format {about['format']!r}, but this version reads 1 to {FORMAT}")
    if unknown := [name for name in about["features"] if name not in FEATURES]:
        raise _Unfit(f"needs the feature {unknown[0]!r}, which this version does not compute")
    columns = np.array([FEATURES.index(name) for name in about["features"]], np.int64)
    stored = _from_format_1(read("linear"), len(CLASSES[task])) if about["format"] == 1 else {}
    stored |= {name: read(name) for name in _WEIGHTS if name not in stored}
    with np.errstate(over="ignore"):
        weights = {name: np.ascontiguousarray(stored[name], np.float32) for name in _WEIGHTS}
    network = Network(**weights, columns=columns)
    _check(network, len(CLASSES[task]))
    return Trained(network, dict(about["provenance"]))


def _from_format_1(linear: F32, classes: int) -> dict[str, Any]:
    """Its `linear` led straight to the scores. Two units give the same: x = relu(x) - relu(-x)."""
    return {
        "linear": np.concatenate([linear, -linear], axis=2),
        "trend_readout": np.vstack([np.eye(classes), -np.eye(classes), np.zeros(classes)]),
    }


def _check(network: Network, classes: int) -> None:
    """The kernel checks no bounds, so a wrong shape must never reach it."""
    members, _, width = network.dense.shape
    _, _, gates = network.lstm.shape
    _, _, units = network.linear.shape
    inputs, inner = len(network.columns), width + gates // 4 + 1
    expected = {
        "centre": (inputs,),
        "scale": (inputs,),
        "dense": (members, inputs + 1, width),
        "lstm": (members, inner, gates // 4 * 4),
        "readout": (members, inner, classes),
        "linear": (len(TREND_EPOCHS), inputs + 1, units),
        "trend_readout": (units + 1, classes),
    }
    if any(getattr(network, name).shape != expected[name] for name in _WEIGHTS):
        raise _Unfit("has layers whose sizes do not fit together")
    bounded = all((abs(getattr(network, name)) < 1e6).all() for name in _WEIGHTS)
    if not bounded or (network.scale <= 0).any():
        raise _Unfit("has weights that are out of range")
