"""A sleep stage every 30 s, sleep onset and awakenings, and apnea screening by the minute."""

import math
from collections import Counter, deque
from typing import Literal, NamedTuple

from ...common.stages import STAGES
from ...common.timing import EPOCH_S, STEP_S, STEPS_PER_EPOCH
from ..jit import F64
from ..step import Step
from .context import Context
from .measures import LEVEL, MeasureWindow
from .model import Model

NEW_NIGHT_EPOCHS = 240
"""After two hours without a stage, the night so far is forgotten."""
APNEA_LAG_EPOCHS = 2
"""The apnea model scores the epoch this far back, so that it has seen the heart's rebound."""
STICKINESS = 1.25
"""The odds of the current stage are raised by this factor, so that near ties do not flicker."""
ONSET_EPOCHS = 3
AWAKENING_EPOCHS = 2

_SIGNAL_TO_GO_ON_S = 8.0
_SIGNAL_TO_START_S = 15.0  # more than one step, so that a lucky step amid noise starts nothing
_AWAKE = [float(stage == "wake") for stage in STAGES]
_RHYTHMS = ("irregular_rhythm", "paced_rhythm")


class Epoch(NamedTuple):
    """`probabilities` are of wake, light, deep and REM; an unknown stage has a reason instead."""

    t_s: float
    stage: str
    probabilities: tuple[float, ...] | None
    reason: str | None


class Transition(NamedTuple):
    t_s: float
    event: Literal["onset", "awakening"]


class ApneaMinute(NamedTuple):
    t_s: float
    probability: float
    apnea: bool


class Measured(NamedTuple):
    """An epoch's `MEASURES`, or the reason why it has none."""

    t_s: float
    measures: F64 | None
    reason: str | None
    beat_level: bool


class EpochMeter:
    """Gathers steps into epochs, and measures those that have enough signal."""

    def __init__(self) -> None:
        self._window = MeasureWindow()
        self._signal_s = 0.0
        self._needed_s = _SIGNAL_TO_START_S
        self._reasons: list[str] = []
        self._beat_level = True

    def push(self, step: Step) -> Measured | None:
        self._window.push(step)
        if step.reason is None:
            self._signal_s += step.covered_s
            self._beat_level = step.beat_level
        else:
            self._reasons.append(step.reason)
        if round(step.end_s / STEP_S) % STEPS_PER_EPOCH:
            return None

        measures, reason = None, self._reason_to_skip()
        if reason is None:
            measures = self._window.measure()
            if math.isnan(measures[LEVEL]):  # no normal interval at all, as in steady bigeminy
                measures, reason = None, "irregular_rhythm" if self._beat_level else "no_signal"
        self._needed_s = _SIGNAL_TO_START_S if reason else _SIGNAL_TO_GO_ON_S
        self._signal_s, self._reasons = 0.0, []
        return Measured(step.end_s - EPOCH_S, measures, reason, self._beat_level)

    def _reason_to_skip(self) -> str | None:
        if not self._reasons:
            return None if self._signal_s >= self._needed_s else "no_signal"
        reason, steps = Counter(self._reasons).most_common(1)[0]
        mostly_rhythm = reason in _RHYTHMS and steps > 1
        return reason if mostly_rhythm or self._signal_s < self._needed_s else None


class SleepTracker:
    """One bed's stages, transitions and apnea minutes, from its 10 s steps."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._meter = EpochMeter()
        self._apnea_votes: deque[float] = deque(maxlen=2)
        self._had_beats: deque[bool] = deque(maxlen=APNEA_LAG_EPOCHS + 2)
        self._unknown_run = 0
        self._start_night()

    def _start_night(self) -> None:
        self._context = Context()
        self._stage_state = self._model.stages.new_state()
        self._rate_state = self._model.rate_stages.new_state()
        self._apnea_state = self._model.apnea.new_state()
        self._stage: int | None = None
        self._asleep = False
        self._contrary_run = 0

    def push(self, step: Step) -> list[Epoch | Transition | ApneaMinute]:
        measured = self._meter.push(step)
        return [] if measured is None else self.push_epoch(measured, step.moving)

    def push_epoch(
        self, measured: Measured, moving: bool = False
    ) -> list[Epoch | Transition | ApneaMinute]:
        """The second half of `push`, for tools that keep measures in a cache."""
        t_s = measured.t_s
        self._had_beats.append(measured.measures is not None and measured.beat_level)
        if measured.measures is None:
            self._unknown_run += 1
            if self._unknown_run == NEW_NIGHT_EPOCHS:
                self._start_night()
            if moving:
                epoch = self._decide(t_s, _AWAKE.copy())
                return [epoch, *self._transition(epoch)]
            self._contrary_run = 0
            return [Epoch(t_s, "unknown", None, measured.reason)]

        self._unknown_run = 0
        features = self._context.push(measured.measures[None])
        model = self._model
        if measured.beat_level:
            probabilities = model.stages.push(features, self._stage_state)
            self._apnea_votes.append(model.apnea.push(features, self._apnea_state).item(1))
        else:
            probabilities = model.rate_stages.push(features, self._rate_state)
        epoch = self._decide(t_s, _AWAKE.copy() if moving else probabilities[0].tolist())
        return [epoch, *self._transition(epoch), *self._apnea_minute(t_s)]

    def _decide(self, t_s: float, odds: list[float]) -> Epoch:
        if self._stage is not None:
            odds[self._stage] *= STICKINESS
        self._stage = odds.index(max(odds))
        total = sum(odds)
        return Epoch(t_s, STAGES[self._stage], tuple(value / total for value in odds), None)

    def _transition(self, epoch: Epoch) -> list[Transition]:
        contrary = (epoch.stage != "wake") != self._asleep
        self._contrary_run = self._contrary_run + 1 if contrary else 0
        needed = AWAKENING_EPOCHS if self._asleep else ONSET_EPOCHS
        if self._contrary_run < needed:
            return []
        self._asleep, self._contrary_run = not self._asleep, 0
        began_s = epoch.t_s - (needed - 1) * EPOCH_S
        return [Transition(began_s, "onset" if self._asleep else "awakening")]

    def _apnea_minute(self, epoch_s: float) -> list[ApneaMinute]:
        start_s = epoch_s - (APNEA_LAG_EPOCHS + 1) * EPOCH_S
        if round(start_s) % 60 or sum(self._had_beats) < APNEA_LAG_EPOCHS + 2:
            return []
        probability = sum(self._apnea_votes) / 2
        return [ApneaMinute(start_s, probability, probability >= 0.5)]
