"""The ensemble's linear model. With few subjects it errs less than a network, and differently."""

import numpy as np
from scipy.signal import lfilter
from sklearn.linear_model import LogisticRegression

from somnobeat.dsp.jit import F32, F64, I64
from somnobeat.dsp.sleep.network import TREND_EPOCHS

_STRIDE = 5  # neighbouring epochs say much the same


def trends(features: F32) -> F32:
    """One night's scaled features and a one for the bias, averaged with each time constant."""
    inputs = np.column_stack([features, np.ones(len(features), np.float32)])
    averages = [lfilter([1 / n], [1, 1 / n - 1], inputs, axis=0) for n in TREND_EPOCHS]
    return np.hstack(averages, dtype=np.float32)


class LinearModel:
    """Ridge regression on the classes, whose few outputs a logistic model turns into scores."""

    def __init__(self, inputs: int, class_weights: F32, ridge: float) -> None:
        size = len(TREND_EPOCHS) * (inputs + 1)
        self._class_weights, self._ridge = class_weights, ridge
        self._gram, self._moments = np.zeros((size, size)), np.zeros((size, len(class_weights)))
        self._count = 0
        self._latest: tuple[F32, I64]

    def add(self, nights: list[tuple[F32, I64]]) -> None:
        """Learn from scaled features and their classes, of which negative ones are unscored."""
        kept = [(x, y, np.flatnonzero(y >= 0)[::_STRIDE]) for x, y in nights]
        rows = np.vstack([trends(x)[epochs] for x, _, epochs in kept])
        classes = np.concatenate([y[epochs] for _, y, epochs in kept])
        wanted = np.eye(len(self._class_weights), dtype=np.float32)[classes]
        self._gram += rows.T @ rows
        self._moments += rows.T @ (wanted - wanted.mean(axis=0))
        self._count += len(rows)
        self._latest = rows, classes

    def weights(self) -> F64:
        """By time constant, input (the bias last) and class."""
        penalty = self._ridge * self._count * np.eye(len(self._gram))
        ridge = np.linalg.solve(self._gram + penalty, self._moments)
        rows, classes = self._latest
        every = np.arange(len(self._class_weights))  # once each, for a class that no night has
        outputs = np.vstack([rows @ ridge, np.zeros((len(every), len(every)))])
        classes = np.append(classes, every)
        logistic = LogisticRegression(max_iter=500)
        logistic.fit(outputs, classes, self._class_weights[classes])
        slopes, biases = logistic.coef_.T, logistic.intercept_
        if len(every) == 2:  # scikit-learn then gives only the second class's lead
            slopes, biases = np.pad(slopes, ((0, 0), (1, 0))), np.pad(biases, (1, 0))
        weights: F64 = (ridge @ slopes).reshape(len(TREND_EPOCHS), -1, len(every))
        weights[0, -1] += biases
        return weights
