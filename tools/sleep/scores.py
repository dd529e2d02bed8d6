"""Runs the product's tracker over a night, and scores what it says against the labels."""

import math
from typing import Any, NamedTuple, SupportsFloat

import numpy as np

from somnobeat.dsp.jit import F64, I64, Bool
from somnobeat.dsp.sleep.model import Model
from somnobeat.dsp.sleep.stager import ApneaMinute, Epoch, SleepTracker
from somnobeat.dsp.stages import ONSET_EPOCHS, STAGES
from somnobeat.dsp.timing import EPOCH_S
from tools.nights import Night

from .cache import Table
from .labels import DEEP, REM, UNSCORED, WAKE, at

UNKNOWN = len(STAGES)
_EPOCH_MIN = EPOCH_S / 60
_FLOOR_BIN_EPOCHS = 20

Figures = dict[str, Any]


class Outcome(NamedTuple):
    """By epoch from t = 0. Where the tracker said nothing: `UNKNOWN` and NaN."""

    night: Night
    scored: I64
    stages: I64
    confidence: F64
    apnea: F64
    """The probability, at the first epoch of each minute."""

    def since(self, epoch: int) -> Outcome:
        night, scored, stages, confidence, apnea = self
        return Outcome(night, scored[epoch:], stages[epoch:], confidence[epoch:], apnea[epoch:])


def predict(model: Model, night: Night, table: Table) -> Outcome:
    scored = night.stages()
    length = max(int(table.epochs.max(initial=-1)) + 1, len(scored), len(night.apnea()))
    stages, confidence, apnea = np.full(length, UNKNOWN), *np.full((2, length), np.nan)
    epoch_at = dict(zip(table.t_s.tolist(), table.epochs.tolist(), strict=True))
    tracker = SleepTracker(model)
    for measured in table.rows():
        for found in tracker.push_epoch(measured):
            if (epoch := epoch_at[found.t_s]) < 0:
                continue
            if isinstance(found, Epoch) and found.probabilities:
                stages[epoch] = STAGES.index(found.stage)
                confidence[epoch] = max(found.probabilities)
            elif isinstance(found, ApneaMinute):
                apnea[epoch] = found.probability
    return Outcome(night, at(scored, np.arange(length)), stages, confidence, apnea)


def is_asleep(stages: I64) -> Bool:
    asleep: Bool = (stages != WAKE) & (stages != UNKNOWN)
    return asleep


def share(flags: Bool) -> float:
    return _ratio(int(flags.sum()), len(flags))


def confusion(scored: I64, said: I64) -> I64:
    """Rows are the scorers' stages; columns ours, then unknown. Unscored epochs are left out."""
    cells = (scored * (UNKNOWN + 1) + said)[scored != UNSCORED]
    return np.bincount(cells, minlength=UNKNOWN * (UNKNOWN + 1)).reshape(UNKNOWN, -1)


def kappa(matrix: I64) -> float:
    """Cohen's kappa, in which an unknown is simply wrong."""
    total = int(matrix.sum())
    chance = int(matrix.sum(axis=1) @ matrix.sum(axis=0)[: len(matrix)])
    return _ratio(total * int(np.trace(matrix)) - chance, total**2 - chance)


def pooled_kappa(outcomes: list[Outcome]) -> float:
    return kappa(np.sum([confusion(o.scored, o.stages) for o in outcomes], axis=0))


def calibration_error(confidence: F64, right: F64) -> float:
    """How far confidence is from accuracy, averaged over ten bins by their counts."""
    bins = np.minimum(confidence * 10, 9).astype(int)
    return _ratio(np.abs(np.bincount(bins, confidence - right)).sum(), len(bins))


def stage_figures(outcomes: list[Outcome]) -> Figures:
    matrices = [confusion(o.scored, o.stages) for o in outcomes]
    matrix = np.sum(matrices, axis=0)
    nrem = np.array([0, 1, 1, 2, UNKNOWN, UNSCORED])  # indexed by stage; -1 stays unscored
    scored, said = (np.concatenate([o[i] for o in outcomes]) for i in (1, 2))
    confidence = np.concatenate([o.confidence for o in outcomes])
    answered = (scored != UNSCORED) & (said != UNKNOWN)
    # Both sides are cut to the scored epochs, so that they describe the same time.
    pairs = [(o.stages[o.scored >= 0], o.scored[o.scored >= 0]) for o in outcomes]
    hours = len(np.flatnonzero(scored >= 0)) * EPOCH_S / 3600
    return {
        "nights": len(outcomes),
        "subjects": len({o.night.subject for o in outcomes}),
        "epochs": int(matrix.sum()),
        "kappa": kappa(matrix),
        "kappa_3_classes": kappa(confusion(nrem[scored], nrem[said])),
        "kappa_time_only": _time_only_kappa(outcomes),
        "kappa_by_night": quartiles([kappa(m) for m in matrices]),
        "accuracy": _ratio(np.trace(matrix), matrix.sum()),
        "unknown": _ratio(matrix[:, UNKNOWN].sum(), matrix.sum()),
        "calibration_error": calibration_error(confidence[answered], (scored == said)[answered]),
        "recall": {name: _ratio(matrix[i, i], matrix[i].sum()) for i, name in enumerate(STAGES)},
        "changes_per_hour": {
            who: _ratio(sum(_changes(pair[i]) for pair in pairs), hours)
            for i, who in enumerate(("model", "scorers"))
        },
        "total_sleep_error_min": _errors([_sleep_min(a) - _sleep_min(b) for a, b in pairs]),
        "onset_latency_error_min": _errors([_onset_min(a) - _onset_min(b) for a, b in pairs]),
        "confusion": dict(zip(STAGES, matrix.tolist(), strict=True)),
    }


def apnea_figures(outcomes: list[Outcome]) -> Figures:
    """A minute without an answer counts as no apnea, as it would for a user."""
    by_night = [at(o.night.apnea(), np.arange(len(o.apnea)))[::2] for o in outcomes]
    scored = np.concatenate(by_night)
    probability = np.concatenate([o.apnea[::2] for o in outcomes])[scored >= 0]
    truth, said, answered = scored[scored >= 0] == 1, probability >= 0.5, ~np.isnan(probability)
    right = truth == said
    return {
        "nights": len(outcomes),
        "subjects": len({o.night.subject for o in outcomes}),
        "minutes": len(truth),
        "accuracy": _ratio(right.sum(), len(truth)),
        "accuracy_if_unanswered_is_wrong": _ratio((right & answered).sum(), len(truth)),
        "unanswered": _ratio((~answered).sum(), len(truth)),
        "sensitivity": _ratio((truth & said).sum(), truth.sum()),
        "specificity": _ratio((~truth & ~said).sum(), (~truth).sum()),
        "calibration_error": calibration_error(probability[answered], truth[answered]),
        "nightly_pearson": _pearson(
            [share(minutes[minutes >= 0] == 1) for minutes in by_night],
            [_apnea_min_per_h(outcome) for outcome in outcomes],
        ),
    }


def ahi_figures(outcomes: list[Outcome]) -> Figures:
    """How apnea minutes per screened hour track the apnea-hypopnea index."""
    from scipy.stats import rankdata

    ahi = np.array([o.night.ahi for o in outcomes])
    per_hour = np.array([_apnea_min_per_h(o) for o in outcomes])
    return {
        "nights": len(outcomes),
        "pearson": _pearson(ahi, per_hour),
        "spearman": _pearson(rankdata(ahi), rankdata(per_hour)),
        "minus_ahi": _errors((per_hour - ahi).tolist()),
    }


def unlabelled_figures(outcomes: list[Outcome]) -> Figures:
    """What can be judged without labels. Times are shares of the way through the sleep."""
    nights = [_night_figures(outcome) for outcome in outcomes]
    spreads = {name: quartiles([night[name] for night in nights]) for name in nights[0]}
    return {"nights": len(nights)} | spreads


def _night_figures(outcome: Outcome) -> dict[str, float]:
    stages = outcome.stages
    sleep = stages[is_asleep(stages)]
    figures = {
        "hours": len(stages) * EPOCH_S / 3600,
        "unknown": float(np.mean(stages == UNKNOWN)),
        "asleep": len(sleep) / len(stages),
    }
    for name, stage in (("deep", DEEP), ("rem", REM)):
        places = np.flatnonzero(sleep == stage)
        figures[f"{name}_of_sleep"] = _ratio(len(places), len(sleep))
        figures[f"{name}_time"] = _ratio(places.sum(), len(places) * len(sleep))
    figures["changes_per_hour"] = _changes(stages) / figures["hours"]
    figures["apnea_min_per_h"] = _apnea_min_per_h(outcome)
    return figures


def _time_only_kappa(outcomes: list[Outcome]) -> float:
    """The best of a rule that sees only the clock, fitted on these very nights."""
    scored = np.concatenate([o.scored for o in outcomes])
    bins = np.concatenate([np.arange(len(o.scored)) // _FLOOR_BIN_EPOCHS for o in outcomes])
    counts = np.zeros((bins.max() + 1, UNKNOWN))
    np.add.at(counts, (bins[scored >= 0], scored[scored >= 0]), 1)
    rules = ((counts / (counts.sum(axis=0) + 1) ** power).argmax(axis=1) for power in (0, 0.5, 1))
    return max(kappa(confusion(scored, rule[bins])) for rule in rules)


def _apnea_min_per_h(outcome: Outcome) -> float:
    return _ratio(60 * (outcome.apnea >= 0.5).sum(), np.isfinite(outcome.apnea).sum())


def _changes(stages: I64) -> int:
    return int(np.count_nonzero(np.diff(stages[stages != UNKNOWN])))


def _sleep_min(stages: I64) -> float:
    return float(is_asleep(stages).sum() * _EPOCH_MIN)


def _onset_min(stages: I64) -> float:
    """By the tracker's own rule; a night without sleep counts in full."""
    run = 0
    for epoch, stage in enumerate(stages):
        run = 0 if stage in (WAKE, UNKNOWN) else run + 1
        if run == ONSET_EPOCHS:
            return (epoch + 1 - run) * _EPOCH_MIN
    return len(stages) * _EPOCH_MIN


def _errors(errors: list[float]) -> dict[str, float]:
    sizes = np.abs(errors)
    return {
        "mean": float(np.mean(errors)),
        "mean_size": float(sizes.mean()),
        "median_size": float(np.median(sizes)),
    }


def quartiles(values: list[float]) -> dict[str, float]:
    defined = [value for value in values if not math.isnan(value)] or [math.nan]
    points = np.percentile(defined, [0, 25, 50, 75, 100]).tolist()
    return dict(zip(("min", "q1", "median", "q3", "max"), points, strict=True))


def _pearson(a: F64 | list[float], b: F64 | list[float]) -> float:
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(np.corrcoef(a, b)[0, 1]) if len(a) > 1 else math.nan


def _ratio(part: SupportsFloat, whole: SupportsFloat) -> float:
    return float(part) / float(whole) if whole else math.nan
