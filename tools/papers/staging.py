"""Do the TVAR, Lorenz and ApEn indices tell a stager anything that its own features do not?

A logistic regression over the stager's features is cross-validated by subject, with and without
them. Model-labelled nights help to train it, and only scored nights test it.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import lfilter
from sklearn.linear_model import LogisticRegression

from somnobeat.dsp.jit import F32, F64, I64
from somnobeat.dsp.stages import STAGES
from somnobeat.dsp.timing import EPOCH_S
from tools.markdown import table
from tools.nights import split
from tools.papers import nights
from tools.sleep.labels import UNSCORED, at
from tools.sleep.scores import confusion, kappa

TITLE = "Do TVAR, Lorenz and ApEn add to staging?"
GROUPS = {
    "TVAR": ("vlf_n", "lf_n", "hf_n", "lf_hf", "hf_pole_hz", "hf_pole_modulus"),
    "Lorenz": ("m_ms", "s_ms2", "sd_along_ms", "sd_across_ms", "m_norm", "s_norm", "sleep_level"),
    "ApEn": ("apen",),
}
FOLDS = 5
RESAMPLES = 2000
_AS_LOGS = {"lf_hf", "m_ms", "s_ms2", "sd_along_ms", "sd_across_ms", "s_norm"}
_TREND_EPOCHS = 10
_SCORED_STRIDE, _MODEL_STRIDE = 2, 8  # neighbouring epochs say much the same
_OWN = "stager"


class Examples(NamedTuple):
    """One night: blocks of inputs by name, and each epoch's stage."""

    blocks: dict[str, F32]
    stages: I64


def _block(columns: F64) -> F32:
    """Each column and its trend. A missing value becomes the mean so far, which is causal."""
    filled = np.where(np.isfinite(columns), columns, _mean_so_far(columns))
    keep = 1 - 1 / _TREND_EPOCHS
    total, weight = (lfilter([1], [1, -keep], x, axis=0) for x in _known(filled))
    with np.errstate(invalid="ignore"):
        return np.hstack([filled, total / weight], dtype=np.float32)


def _known(columns: F64) -> tuple[F64, F64]:
    known = np.isfinite(columns)
    return np.where(known, columns, 0.0), known.astype(float)


def _mean_so_far(columns: F64) -> F64:
    total, count = (x.cumsum(axis=0) for x in _known(columns))
    with np.errstate(invalid="ignore"):
        return np.asarray(total / count)


def examples(recording: Path, stages: I64) -> Examples:
    """Like the stager's features, each index is given as it is and against the night so far."""
    night = nights.measure(recording)
    blocks = {_OWN: _block(night.features.astype(float))}
    for group, names in GROUPS.items():
        x = np.column_stack(
            [np.log(night.indices[n] + 1e-3) if n in _AS_LOGS else night.indices[n] for n in names]
        )
        blocks[group] = _block(np.hstack([x, x - _mean_so_far(x)]))
    return Examples(blocks, at(stages, night.epochs))


def _model_labelled(data: Path) -> list[Examples]:
    """Each epoch's stage is drawn from the outside model's probabilities, so doubt is kept."""
    rng, found = np.random.default_rng(0), []
    for labels in sorted(data.glob("model-labelled/*.csv")):
        name = labels.stem
        recordings = [
            *data.glob(f"*nights/**/{name}.beats.csv"),
            *data.glob(f"*nights/**/{name}.csv"),
        ]
        if recordings:  # the recordings of whole days are left out
            rows = np.loadtxt(labels, delimiter=",", skiprows=1, ndmin=2)
            epochs, shares = (rows[:, 0] // EPOCH_S).astype(int), rows[:, 1:].cumsum(axis=1)
            stages = np.full(epochs.max() + 1, UNSCORED)
            stages[epochs] = (shares < rng.random((len(rows), 1)) * shares[:, -1:]).sum(axis=1)
            found.append(examples(recordings[0], stages))
    return found


def _stack(some: list[Examples], blocks: tuple[str, ...], stride: int) -> tuple[F32, I64]:
    x = np.vstack([np.hstack([e.blocks[name][::stride] for name in blocks]) for e in some])
    stages = np.concatenate([e.stages[::stride] for e in some])
    return x[stages != UNSCORED], stages[stages != UNSCORED]


def held_out(
    folds: list[dict[str, list[Examples]]], extra: list[Examples], blocks: tuple[str, ...]
) -> I64:
    """A confusion matrix for each subject. The scored and the `extra` nights weigh the same."""
    matrices = []
    more = [_stack(extra, blocks, _MODEL_STRIDE)] if extra else []
    for tested in folds:
        rest = [e for fold in folds if fold is not tested for own in fold.values() for e in own]
        parts = [_stack(rest, blocks, _SCORED_STRIDE), *more]
        x, stages = (np.concatenate(column) for column in zip(*parts, strict=True))
        weights = np.concatenate([np.full(len(y), 1 / len(y)) for _, y in parts])
        weights /= np.sqrt(np.bincount(stages, weights, len(STAGES)))[stages]  # helps rare stages
        centre, scale = np.nanmean(x, axis=0), np.nanstd(x, axis=0) + 1e-6
        model = LogisticRegression(alpha=0.01, tol=1e-3, max_iter=500)
        model.fit(_standard(x, centre, scale), stages, weights / weights.sum())
        for own in tested.values():
            x, stages = _stack(own, blocks, 1)
            matrices.append(confusion(stages, model.predict(_standard(x, centre, scale))))
    return np.array(matrices)


def _standard(x: F32, centre: F32, scale: F32) -> F32:
    return np.nan_to_num((x - centre) / scale).clip(-4, 4)


def gain(without: I64, with_them: I64) -> tuple[float, float, float]:
    """The change in pooled kappa, and its 95 % interval from resampling the subjects."""

    def change(subjects: I64) -> float:
        return kappa(with_them[subjects].sum(axis=0)) - kappa(without[subjects].sum(axis=0))

    draws = np.random.default_rng(0).integers(len(without), size=(RESAMPLES, len(without)))
    low, high = np.percentile([change(draw) for draw in draws], [2.5, 97.5])
    return change(np.arange(len(without))), low, high


def study(data: Path, figure: Figure) -> str:
    scored = nights.staged(data, "ucddb", "slpdb")
    folds: list[dict[str, list[Examples]]] = []
    for fold in split(scored, min(FOLDS, len({night.subject for night in scored}))):
        folds.append({})
        for night in fold:
            folds[-1].setdefault(night.subject, []).append(
                examples(night.recording, night.stages())
            )
    extra = _model_labelled(data)
    without = held_out(folds, extra, (_OWN,))
    arms = {f"and {group}": (_OWN, group) for group in GROUPS} | {"and all three": (_OWN, *GROUPS)}
    axes = figure.subplots()
    rows = [("the stager's features", f"{kappa(without.sum(axis=0)):.3f}", "", "")]
    for name, blocks in arms.items():
        matrices = held_out(folds, extra, blocks)
        change, low, high = gain(without, matrices)
        axes.plot([low, high], [name, name], "C0-", [change], [name], "C0o")
        pooled = kappa(matrices.sum(axis=0))
        rows.append((name, f"{pooled:.3f}", f"{change:+.3f}", f"{low:+.3f} to {high:+.3f}"))
    alone = kappa(held_out(folds, extra, tuple(GROUPS)).sum(axis=0))
    rows.append(("the three indices alone", f"{alone:.3f}", "", ""))
    axes.axvline(0, color="grey")
    axes.set(xlabel="Change in kappa, with its 95 % interval", xlim=(-0.05, 0.05))
    axes.invert_yaxis()
    return (
        f"Tested on {len(without)} scored subjects in {len(folds)} folds; {len(extra)} "
        "model-labelled nights were added for training.\n\n"
        + table(("Inputs", "Kappa", "Change", "95 % interval"), rows)
    )
