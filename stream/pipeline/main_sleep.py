"""The main sleep period: the stretch of a recording in which sleep most outweighs the rest.

Each epoch scores for or against sleep, and the period is the run of epochs with the highest sum
(Kadane's algorithm). So a break is bridged only if the sleep on both sides outweighs it, and stray
epochs of sleep in the day add nothing. The time of day plays no part.
"""

import math
from dataclasses import dataclass, field

from ...dsp.stages import ONSET_EPOCHS, SLEEP_STAGES
from ...dsp.timing import DAY_S, EPOCH_S, STEP_S
from ..events import Beat, Breathing, Event, Gap, Hrv, Motion, Quality, Stage
from .totals import Totals

_WEIGHTS = dict.fromkeys(SLEEP_STAGES, 1.0) | {"wake": -0.5, "unknown": -0.25}
_LONGEST_BREAK_S = 3600.0
"""A period ends for good when its score falls this far: 2 h awake, or 4 h without signal."""
_LEAST_SCORE_S = 300.0
_ONSET_S = ONSET_EPOCHS * EPOCH_S
_MAX_EPOCHS_AHEAD = 2 * DAY_S // EPOCH_S  # motion goes on while the heart signal is lost
_AT_END_OF_STEP = {Quality, Hrv, Breathing, Motion}


@dataclass
class Stretch:
    start_s: float
    end_s: float
    score_s: float = 0.0
    first_rem_s: float | None = None
    totals: Totals = field(default_factory=Totals)

    def extend(self, later: "Stretch") -> None:
        self.end_s = later.end_s
        self.score_s += later.score_s
        if self.first_rem_s is None:
            self.first_rem_s = later.first_rem_s
        self.totals.join(later.totals)


class MainSleep:
    """Keeps the totals of three stretches, however long the recording is."""

    def __init__(self) -> None:
        self._best: Stretch | None = None  # of the periods that have ended
        self._open: Stretch | None = None  # the present period, up to its highest score
        self._break: Stretch | None = None  # what has come since
        self._staged_s = -math.inf
        self._ahead: dict[int, Totals] = {}  # of the epochs whose stage is still to come

    def add(self, event: Event) -> None:
        """Stages come in order. Other events may come before their epoch's stage, or after it."""
        if type(event) is Stage:
            self._add_epoch(event)
        elif type(event) is Gap:
            self._add_gap(event)
        else:
            t_s = event.t - STEP_S / 2 if type(event) in _AT_END_OF_STEP else event.t
            if totals := self._totals_at(t_s):
                totals.add(event)

    def add_beat(self, t_s: float) -> None:
        if totals := self._totals_at(t_s):
            totals.counts[Beat.type] += 1

    def period(self) -> Stretch | None:
        """The best so far, and the earlier of two that are equal."""
        found = [s for s in (self._best, self._open) if s and s.score_s >= _LEAST_SCORE_S]
        return max(found, key=lambda stretch: stretch.score_s, default=None)

    def _totals_at(self, t_s: float) -> Totals | None:
        if t_s >= self._staged_s:
            epoch = int(t_s // EPOCH_S)
            totals = self._ahead.get(epoch)
            if totals is None and len(self._ahead) < _MAX_EPOCHS_AHEAD:
                totals = self._ahead[epoch] = Totals()
            return totals
        for stretch in (self._break, self._open, self._best):
            if stretch and stretch.start_s <= t_s < stretch.end_s:
                return stretch.totals
        return None

    def _add_gap(self, gap: Gap) -> None:
        """Epoch by epoch, since a gap that begins in a period's last one may last for hours."""
        if totals := self._totals_at(gap.t):
            totals.counts[Gap.type] += 1
        t_s, end_s = gap.t, gap.t + min(gap.duration_s, _MAX_EPOCHS_AHEAD * EPOCH_S)
        while t_s < (next_s := min(end_s, EPOCH_S * (t_s // EPOCH_S + 1))):
            if totals := self._totals_at(t_s):
                totals.sums["gap_s"] += next_s - t_s
            t_s = next_s

    def _add_epoch(self, event: Stage) -> None:
        index = int(event.t // EPOCH_S)
        if event.t > self._staged_s:  # the first stage, or some are missing from a damaged night
            self._ahead = {epoch: totals for epoch, totals in self._ahead.items() if epoch >= index}
            if self._open:
                missing_s = event.t - self._staged_s
                self._advance(Stretch(self._staged_s, event.t, _WEIGHTS["unknown"] * missing_s))
        self._staged_s = event.t + EPOCH_S
        totals = self._ahead.pop(index, None) or Totals()
        totals.add(event)
        score_s = _WEIGHTS[event.stage] * EPOCH_S
        rem_s = event.t if event.stage == "rem" else None
        self._advance(Stretch(event.t, self._staged_s, score_s, rem_s, totals))

    def _advance(self, latest: Stretch) -> None:
        if self._open is None:
            self._open = latest if latest.score_s > 0 else None
            return
        if self._break is None:
            self._break = latest
        else:
            self._break.extend(latest)
        began = self._open.score_s >= _ONSET_S
        bearable_s = min(self._open.score_s, _LONGEST_BREAK_S) if began else 0
        if self._break.score_s > 0:
            self._open.extend(self._break)
            self._break = None
        elif -self._break.score_s > bearable_s:
            self._best, self._open, self._break = self.period(), None, None
