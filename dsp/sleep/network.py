"""An ensemble of small recurrent networks and a trend network, run without a framework.

Each member is a dense layer with ReLU, an LSTM, and a linear read-out of both. The trend network
has one hidden layer with ReLU, over the features and two running averages of them. All their scores
are added up.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import F32, F64, I64, kernel
from .context import FEATURES

CLIP = 4.0
"""Standardised features are cut off here, so that no odd input can dominate."""
TREND_EPOCHS = (1, 4, 16)
"""Time constants of the trend network's averages."""


class State(NamedTuple):
    cells: F32
    """Every member's hidden and cell state."""
    trends: F32
    """The trend network's weighted sums. Averaging them equals averaging its many inputs."""


class Network(NamedTuple):
    """Layers are `[member, input, output]`, with the bias as the last input."""

    centre: F32
    scale: F32
    dense: F32
    lstm: F32
    """From the dense layer and the hidden state to the input, forget, cell and output gates."""
    readout: F32
    """From the dense layer and the new hidden state to the scores."""
    linear: F32
    """From the features to the trend network's hidden layer, once for each of `TREND_EPOCHS`."""
    trend_readout: F32
    """From that layer to the scores."""
    columns: I64 = np.arange(len(FEATURES))
    """Where each input is in `FEATURES`."""

    def new_state(self) -> State:
        cells = np.zeros((len(self.lstm), 2, self.lstm.shape[2] // 4), np.float32)
        return State(cells, np.zeros((len(TREND_EPOCHS), self.linear.shape[2]), np.float32))

    def push(self, features: F32, state: State) -> F64:
        """Class probabilities for each row of `features`, advancing `state`."""
        probabilities = np.zeros((len(features), self.readout.shape[2]))
        _run(features, state, self, probabilities)
        return probabilities


@kernel
def _run(features: F32, state: State, network: Network, probabilities: F64) -> None:
    cells, trends = state.cells, state.trends
    width, memory, classes = network.dense.shape[2], cells.shape[2], network.readout.shape[2]
    inputs = np.empty(len(network.centre), np.float32)
    both = np.empty(width + memory, np.float32)
    gates = np.empty(4 * memory, np.float32)
    scores = np.empty(classes, np.float32)
    sums = np.empty(trends.shape[1], np.float32)
    for e in range(len(features)):
        for i in range(len(inputs)):
            value = (features[e, network.columns[i]] - network.centre[i]) / network.scale[i]
            inputs[i] = 0 if math.isnan(value) else min(max(value, -CLIP), CLIP)
        for m in range(len(network.dense)):
            _layer(inputs, network.dense[m], both[:width])
            for i in range(width):
                both[i] = max(both[i], 0)
            for i in range(memory):
                both[width + i] = cells[m, 0, i]
            _layer(both, network.lstm[m], gates)
            for i in range(memory):
                kept = _sigmoid(gates[memory + i]) * cells[m, 1, i]
                cells[m, 1, i] = kept + _sigmoid(gates[i]) * _tanh(gates[2 * memory + i])
                cells[m, 0, i] = _sigmoid(gates[3 * memory + i]) * _tanh(cells[m, 1, i])
                both[width + i] = cells[m, 0, i]
            _layer(both, network.readout[m], scores)
            for c in range(classes):
                probabilities[e, c] += scores[c]
        for t, epochs in enumerate(TREND_EPOCHS):
            _layer(inputs, network.linear[t], sums)
            for i in range(len(sums)):
                trends[t, i] += (sums[i] - trends[t, i]) / epochs
        _add_trend_scores(trends, network.trend_readout, probabilities[e])
        _softmax(probabilities[e])


@kernel
def _add_trend_scores(trends: F32, readout: F32, scores: F64) -> None:
    for i in range(trends.shape[1]):
        unit = 0.0
        for t in range(len(trends)):
            unit += trends[t, i]
        if unit > 0:
            for c in range(len(scores)):
                scores[c] += unit * readout[i, c]
    for c in range(len(scores)):
        scores[c] += readout[-1, c]


@kernel
def _layer(inputs: F32, weights: F32, out: F32) -> None:
    for j in range(len(out)):
        out[j] = weights[len(inputs), j]
    for i in range(len(inputs)):
        value = inputs[i]
        if value != 0:
            for j in range(len(out)):
                out[j] += value * weights[i, j]


@kernel
def _sigmoid(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@kernel
def _tanh(x: float) -> float:
    return 2 / (1 + math.exp(-x - x)) - 1  # several times faster than math.tanh


@kernel
def _softmax(scores: F64) -> None:
    top, total = scores[0], 0.0
    for c in range(len(scores)):
        top = max(top, scores[c])
    for c in range(len(scores)):
        scores[c] = math.exp(scores[c] - top)
        total += scores[c]
    for c in range(len(scores)):
        scores[c] /= total
