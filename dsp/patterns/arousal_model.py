"""How probable it is that a rise in heart rate is an arousal."""

import json
import math
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..jit import F64
from .arousal_features import Features, strongest_chain
from .arousal_finder import Rise

INPUTS = ("likelihood_ratio", *Features._fields)
SHIPPED = Path(__file__).parent / "weights" / "arousals.npz"
LIMIT_SD = 3.0
"""Inputs are clipped, so that one far outside the training data cannot decide alone."""

CLEAR = ((1.12, 6.0), (1.20, 4.0))
"""A rise is clear if it reaches both the factor on the heart rate and the contrast of a pair."""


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
        probability = 0.0 if math.isnan(logit) else 1 / (1 + math.exp(-logit))
        return max(probability, self.clear_probability) if is_clear(rise) else probability

    def arrays(self, provenance: dict[str, Any]) -> dict[str, Any]:
        """The contents of a model file, for `numpy.savez`."""
        arrays = self._asdict()
        about = json.dumps({"inputs": arrays.pop("inputs"), "provenance": provenance})
        return arrays | {"about": np.array(about.encode())}


@cache
def load_arousal_model(path: Path = SHIPPED) -> ArousalModel:
    with np.load(path, allow_pickle=False) as file:
        inputs = tuple(json.loads(file["about"].item())["inputs"])
        arrays = {name: file[name] for name in ("table", "centre", "scale", "weights")}
        bias, clear = float(file["bias"]), float(file["clear_probability"])
    if unknown := [name for name in inputs if name not in INPUTS]:
        raise ValueError(f"{path} has unknown inputs {unknown}; retrain with tools.arousals")
    return ArousalModel(**arrays, bias=bias, clear_probability=clear, inputs=inputs)
