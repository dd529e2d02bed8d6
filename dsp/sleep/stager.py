"""A sleep stage every 30 s, sleep onset and awakenings, and apnea screening by the minute."""

from collections import deque
from typing import Literal, NamedTuple

from ..stages import AWAKENING_EPOCHS, ONSET_EPOCHS, STAGES
from ..step import Step
from ..timing import EPOCH_S
from .context import Context
from .limits import Exertion, is_implausible
from .meter import EpochMeter, Measured
from .model import Model

NEW_NIGHT_EPOCHS = 240
"""After two hours without a stage, the night so far is forgotten."""
APNEA_LAG_EPOCHS = 2
"""The apnea model scores the epoch this far back, so that it has seen the heart's rebound."""
STICKINESS = 1.25
"""The odds of the current stage are raised by this factor, so that near ties do not flicker."""
CLEAR_WAKE = 0.75
"""A minute has no apnea if both its epochs are at least this surely wake."""

_WAKE = STAGES.index("wake")
_AWAKE = [float(stage == "wake") for stage in STAGES]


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


class SleepTracker:
    """One bed's stages, transitions and apnea minutes, from its 10 s steps."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._meter = EpochMeter()
        self._apnea_votes: deque[float] = deque(maxlen=2)
        # The probability of wake in the minute to be screened and since; None without beats.
        self._wake_shares: deque[float | None] = deque(maxlen=APNEA_LAG_EPOCHS + 2)
        self._exertion = Exertion()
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
        t_s, measures, reason, beat_level = measured
        awake = self._exertion.push(measures) or moving
        if measures is not None and is_implausible(measures):
            measures, reason = None, "poor_signal"
        if measures is None:
            self._wake_shares.append(None)
            self._unknown_run += 1
            if self._unknown_run == NEW_NIGHT_EPOCHS:
                self._start_night()
            if awake:
                epoch = self._decide(t_s, _AWAKE.copy())
                return [epoch, *self._transition(epoch)]
            self._contrary_run = 0
            return [Epoch(t_s, "unknown", None, reason)]

        self._unknown_run = 0
        features = self._context.push(measures[None])
        model = self._model
        if beat_level:
            probabilities = model.stages.push(features, self._stage_state)
            self._apnea_votes.append(model.apnea.push(features, self._apnea_state).item(1))
        else:
            probabilities = model.rate_stages.push(features, self._rate_state)
        odds = _AWAKE.copy() if awake else probabilities[0].tolist()
        epoch = self._decide(t_s, odds)
        self._wake_shares.append(odds[_WAKE] / sum(odds) if beat_level else None)
        return [epoch, *self._transition(epoch), *self._apnea_minute(t_s)]

    def _decide(self, t_s: float, odds: list[float]) -> Epoch:
        """Changes `odds` in place."""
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
        wake_shares = [share for share in self._wake_shares if share is not None]
        if round(start_s) % 60 or len(wake_shares) < APNEA_LAG_EPOCHS + 2:
            return []
        probability = sum(self._apnea_votes) / 2
        if (awake := min(wake_shares[:2])) >= CLEAR_WAKE:
            probability = min(probability, 1 - awake)  # an apnea is no likelier than sleep
        return [ApneaMinute(start_s, probability, probability >= 0.5)]
