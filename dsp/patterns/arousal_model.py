"""How probable it is that a rise in heart rate is an arousal.

In a model file these weights are the arrays without a slash in their names. Those of the other
tasks all have one (`dsp/sleep/model.py`), so one file can hold both.
"""

import json
import math
import zipfile
import zlib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..jit import F64
from .arousal_features import CHAIN, CLASSES, Features, strongest_chain
from .arousal_finder import Rise

INPUTS = ("likelihood_ratio", *Features._fields)
SHIPPED = Path(__file__).parent / "weights" / "arousals.npz"
LIMIT_SD = 3.0
"""Inputs are clipped, so that one far outside the training data cannot decide alone."""

CLEAR = ((1.12, 6.0), (1.20, 4.0))
"""A rise is clear if it reaches both the factor on the heart rate and the contrast of a pair."""

_MAX_BYTES = 1 << 20
_CURE = "train them again with python -m tools.arousals train"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError),  # from the archive
    *(AttributeError, KeyError, MemoryError, TypeError, ValueError),  # from its contents
)


def is_clear(rise: Rise) -> bool:
    """A large rise out of a quiet minute. The regression alone would pass over it, having learnt
    from patients whose marked arousals nearly all come in runs."""
    factor = rise.before_ms / rise.peak_ms
    return any(factor >= least and rise.contrast >= contrast for least, contrast in CLEAR)


class ArousalModel(NamedTuple):
    """Basner's table of log likelihood ratios, and a logistic regression on `inputs`."""

    table: F64
    centre: F64
    scale: F64
    weights: F64
    bias: float
    clear_probability: float
    inputs: tuple[str, ...] = INPUTS

    def probability(self, rise: Rise) -> float:
        values = (strongest_chain(rise.classes, self.table), *rise.features)
        inputs = np.array([values[INPUTS.index(name)] for name in self.inputs])
        standard = np.minimum(np.maximum((inputs - self.centre) / self.scale, -LIMIT_SD), LIMIT_SD)
        logit = float(standard @ self.weights) + self.bias
        probability = 0.0 if math.isnan(logit) else (1 + math.tanh(logit / 2)) / 2
        return max(probability, self.clear_probability) if is_clear(rise) else probability

    def arrays(self, provenance: dict[str, Any]) -> dict[str, Any]:
        """The contents of a model file, for `numpy.savez`."""
        arrays = self._asdict()
        about = json.dumps({"inputs": arrays.pop("inputs"), "provenance": provenance})
        return arrays | {"about": np.array(about.encode())}


def load_arousal_model(path: Path | None = None) -> ArousalModel:
    """The weights in `path`, or else the shipped ones. Raises ValueError, with one line."""
    if path is None:
        return _shipped()
    try:
        model = _read(path)
    except (OSError, *_DAMAGE):
        raise ValueError(f"The arousal weights in {path} are damaged; {_CURE}.") from None
    if unknown := [name for name in model.inputs if name not in INPUTS]:
        raise ValueError(f"The model {path} has unknown inputs {unknown}; {_CURE}.")
    if not _sound(model):
        raise ValueError(f"The arousal weights in {path} have wrong sizes or values; {_CURE}.")
    return model


@cache
def _shipped() -> ArousalModel:
    return load_arousal_model(SHIPPED)


def _read(path: Path) -> ArousalModel:
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
        own = (entry for entry in file.zip.infolist() if "/" not in entry.filename)
        if sum(entry.file_size for entry in own) > _MAX_BYTES:
            raise ValueError
        inputs = tuple(json.loads(file["about"].item())["inputs"])
        arrays = {
            name: np.ascontiguousarray(file[name].astype(np.float64, casting="safe"))
            for name in ("table", "centre", "scale", "weights")
        }
        bias, clear = float(file["bias"].item()), float(file["clear_probability"].item())
    return ArousalModel(**arrays, bias=bias, clear_probability=clear, inputs=inputs)


def _sound(model: ArousalModel) -> bool:
    """The kernel checks no bounds, so a wrong shape must never reach it."""
    by_input = model.centre, model.scale, model.weights
    return bool(
        model.table.shape == (CHAIN, CLASSES)
        and all(values.shape == (len(model.inputs),) for values in by_input)
        and all((np.abs(values) < 1e6).all() for values in (model.table, model.bias, *by_input))
        and (model.scale > 1e-12).all()
        and 0 <= model.clear_probability <= 1
    )
