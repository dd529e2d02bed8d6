"""Foussier's analysis: Mahalanobis ranking, a correlation cut, MANOVA and a mixed model."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from statsmodels.multivariate.manova import MANOVA
from statsmodels.regression.mixed_linear_model import MixedLM

from somnobeat.dsp.jit import F64, I64, Bool

MAX_CORRELATION = 0.9


class Mixed(NamedTuple):
    """Wald statistics of the intercept, the subject's mean and the label; then the variances."""

    wald_intercept: float
    wald_subject_mean: float
    wald_label: float
    between_subjects: float
    within_subjects: float


def fill_missing(x: F64) -> F64:
    """Put each column's median in its holes, which favours neither class."""
    medians = [np.median(known) if len(known := c[np.isfinite(c)]) else 0.0 for c in x.T]
    return np.where(np.isfinite(x), x, medians)


def mahalanobis(x: F64, aroused: Bool) -> float:
    """Between the classes' means, under the average of their covariances, as in the paper."""
    difference = x[aroused].mean(axis=0) - x[~aroused].mean(axis=0)
    pooled = np.atleast_2d(np.cov(x[aroused].T) + np.cov(x[~aroused].T)) / 2
    scale = np.sqrt(np.diag(pooled)) + 1e-12  # the features' units differ by many powers of ten
    difference, pooled = difference / scale, pooled / np.outer(scale, scale)
    return math.sqrt(difference @ np.linalg.pinv(pooled) @ difference)


def rank(x: F64, aroused: Bool) -> list[int]:
    """Columns by falling distance, without those that correlate with a better one."""
    varying = np.flatnonzero(np.ptp(x, axis=0) > 0)
    correlation = np.abs(np.corrcoef(x[:, varying].T))
    kept: list[int] = []
    for i in np.argsort([-mahalanobis(x[:, [column]], aroused) for column in varying]).tolist():
        if (correlation[i, kept] <= MAX_CORRELATION).all():
            kept.append(i)
    return [int(varying[i]) for i in kept]


def manova_chi2(x: F64, aroused: Bool) -> float:
    """Bartlett's statistic from Wilks' lambda; it has a degree of freedom for each column."""
    count, columns = x.shape
    if columns == 1:  # statsmodels wants two or more
        wilks = 1 - np.corrcoef(x[:, 0], aroused)[0, 1] ** 2
    else:
        model = MANOVA((x - x.mean(axis=0)) / x.std(axis=0), np.c_[np.ones(count), aroused])
        test = model.mv_test([("label", np.array([[0.0, 1.0]]))])
        wilks = test.results["label"]["stat"].loc["Wilks' lambda", "Value"]
    return -float(count - 1 - (columns + 2) / 2) * math.log(wilks)


def mixed_model(y: F64, aroused: Bool, subject: I64) -> Mixed:
    """The paper's equation 1: y = b0 + b1 (the subject's mean of y) + b2 label + u + e."""
    scale = y.std()
    y = y / scale
    subject_mean = (np.bincount(subject, y) / np.bincount(subject))[subject]
    model = MixedLM(y, np.c_[np.ones(len(y)), subject_mean, aroused], groups=subject)
    with warnings.catch_warnings():
        # With the subject's mean as a regressor, u has next to no variance, and statsmodels warns.
        warnings.simplefilter("ignore")
        result = model.fit(method="powell")
        intercept, mean, label = ((result.fe_params / result.bse_fe) ** 2).tolist()
    between, within = float(result.cov_re[0, 0] * scale**2), float(result.scale * scale**2)
    return Mixed(intercept, mean, label, between, within)
