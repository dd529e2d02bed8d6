"""An ensemble of small recurrent networks, run one epoch at a time without a framework.

Each member is a dense layer with ReLU, an LSTM, and a linear read-out of both. The ensemble's
scores are the mean of its members'.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import F32, F64, inline, kernel

CLIP = 4.0
"""Standardised features are cut off here, so that no odd input can dominate."""


class Network(NamedTuple):
    """Layers are `[member, input, output]`, with the bias as the last input."""

    centre: F32
    scale: F32
    dense: F32
    lstm: F32
    """From the dense layer and the hidden state to the input, forget, cell and output gates."""
    readout: F32
    """From the dense layer and the new hidden state to the scores."""

    def new_state(self) -> F32:
        """Every member's hidden and cell state."""
        return np.zeros((len(self.lstm), 2, self.lstm.shape[2] // 4), np.float32)

    def push(self, features: F32, state: F32) -> F64:
        """Class probabilities for each row of `features`, advancing `state`."""
        return _run(features, state, *self)


@kernel
def _run(
    features: F32, state: F32, centre: F32, scale: F32, dense: F32, lstm: F32, readout: F32
) -> F64:
    members, width, memory, classes = len(dense), dense.shape[2], state.shape[2], readout.shape[2]
    probabilities = np.zeros((len(features), classes))
    inputs = np.empty(len(centre), np.float32)
    both = np.empty(width + memory, np.float32)
    gates = np.empty(4 * memory, np.float32)
    scores = np.empty(classes, np.float32)
    for e in range(len(features)):
        for i in range(len(inputs)):
            value = (features[e, i] - centre[i]) / scale[i]
            inputs[i] = 0 if math.isnan(value) else min(max(value, -CLIP), CLIP)
        for m in range(members):
            _layer(inputs, dense[m], both[:width])
            for i in range(width):
                both[i] = max(both[i], 0)
            for i in range(memory):
                both[width + i] = state[m, 0, i]
            _layer(both, lstm[m], gates)
            for i in range(memory):
                kept = _sigmoid(gates[memory + i]) * state[m, 1, i]
                state[m, 1, i] = kept + _sigmoid(gates[i]) * _tanh(gates[2 * memory + i])
                state[m, 0, i] = _sigmoid(gates[3 * memory + i]) * _tanh(state[m, 1, i])
                both[width + i] = state[m, 0, i]
            _layer(both, readout[m], scores)
            for c in range(classes):
                probabilities[e, c] += scores[c] / members
        _softmax(probabilities[e])
    return probabilities


@kernel
def _layer(inputs: F32, weights: F32, out: F32) -> None:
    for j in range(len(out)):
        out[j] = weights[len(inputs), j]
    for i in range(len(inputs)):
        value = inputs[i]
        if value != 0:
            for j in range(len(out)):
                out[j] += value * weights[i, j]


@inline
def _sigmoid(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@inline
def _tanh(x: float) -> float:
    return 2 / (1 + math.exp(-x - x)) - 1  # several times faster than math.tanh


@kernel
def _softmax(scores: F64) -> None:
    top, total = -np.inf, 0.0
    for score in scores:
        top = max(top, score)
    for c in range(len(scores)):
        scores[c] = math.exp(scores[c] - top)
        total += scores[c]
    for c in range(len(scores)):
        scores[c] /= total
