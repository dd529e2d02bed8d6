"""The streaming R-peak detector.

Every peak of QRS energy is a candidate with odds of being a beat. When a candidate's waiting time
is up, dynamic programming finds the likeliest chain of beats through all candidates since the last
beat. One that was passed over stays in the running for a while, which gives search-back.
"""

import math
from typing import Any

import numpy as np

from ..jit import F32, F64, kernel
from .chain import CANDIDATE, likeliest, tallest
from .filters import (
    BAND,
    DEFAULT,
    ENERGY,
    FEATURE,
    FILTERS,
    QUANTUM,
    RAW,
    RELEN,
    ROWS,
    condition,
    design,
)
from .heart import HEART, NO_LAST_BEAT_S, first_guess, follow, grade, has_usual_shape, notice_flip
from .measures import AFTER_S, contrast, is_broad, is_electrical, margin, steepness
from .odds import adapt_threshold, is_opening, shape_odds, size_odds, threshold_odds
from .shapes import HALF_SPAN_S, MATCH, TEMPLATE, TEMPLATES, compare

_MAX_DELAY_S = 2.0

SAMPLE, SHAPELY, QUALITY, BROAD = range(4)
"""What is told of a beat: its fractional sample number, whether it is a clear beat of the usual
shape, its quality from 0 to 1, and whether it is as broad as a paced one."""

# From a peak to the decision on it, the delay of the filters included.
_SURE_WAIT_S = 0.45
_WAIT_S = 0.67
_OPENING_WAIT_S = 0.6  # more, to see the first sure beat
_EXPIRY_S = 1.85
_SURE_ODDS = 10.5
_HOPELESS_ODDS = -5.0
_PEAK_GAP_S = 0.1
_TWIN_LIKENESS = 0.97
# 99 % of beats are promised within 0.7 s, so each beat earns only this share of a search-back.
_LATE_SHARE = 0.004
_MAX_SEARCH_BACKS = 12.0

_HISTORY_S = 3.0
_COLUMNS = 1280
_MAX_PENDING = 24
_NEVER = 2**62

# Columns count from the start of the unbroken run; the buffer holds those from `dropped` on.
_SCAN = np.dtype(
    [
        ("filters", FILTERS),
        ("heart", HEART),
        ("match", MATCH),
        ("lookahead", "i8"),  # how far the cursor trails the newest column
        ("first", "i8"),  # the first column of real signal
        ("end", "i8"),  # the column after the last, once known
        ("dropped", "i8"),
        ("cursor", "i8"),
        ("last_beat", "i8"),
        ("due", "i8"),  # the cursor at the next decision
        ("pending", "i8"),
        ("search_backs", "f8"),  # how many may be spent now
        ("found", "i8"),
    ],
    align=True,
)


@kernel
def _consider(s: Any, signals: F64, row: F64, bank: Any, candidates: Any, i: int) -> None:
    """Make the local maximum in column `i` of the buffer a candidate, if it has a chance."""
    f, h = s.filters, s.heart
    gap = round(_PEAK_GAP_S * f.fs_hz)
    for value in row[i - gap : i + gap + 1]:
        if value > row[i]:
            return
    column = s.dropped + i
    rounding_error = signals[ENERGY, i] <= 1e-24 * signals[RAW, i] ** 2
    if rounding_error or s.pending == _MAX_PENDING or column >= s.end:
        return
    t_s, size = column / f.fs_hz, 0.5 * math.log(row[i])
    stands_out = contrast(signals[ENERGY], i, s.first - s.dropped, f.fs_hz)
    default = f.method == DEFAULT
    if default:
        odds = size_odds(h, t_s, size, stands_out)
    else:
        odds = threshold_odds(h, t_s, size, stands_out)
    if odds < (_HOPELESS_ODDS if default else 0.0):
        return
    compare(signals[BAND], i, f.fs_hz, bank, h.usual, s.match)
    if default:
        odds += shape_odds(h, bank, s.match, size)
    sure = odds > _SURE_ODDS and size > h.level - 0.5
    c = candidates[s.pending]
    c.column, c.t_s, c.size, c.contrast, c.odds = column, t_s, size, stands_out, odds
    c.deadline = s.dropped + int(s.match.at + _WAIT_S * f.fs_hz) - s.lookahead
    c.due = c.deadline - sure * int((_WAIT_S - _SURE_WAIT_S) * f.fs_hz)
    if not sure and is_opening(h, t_s):
        c.due += int(_OPENING_WAIT_S * f.fs_hz)
    c.steepness = steepness(signals[BAND], i, f.fs_hz)
    c.twin = s.match.usual_likeness > _TWIN_LIKENESS and abs(size - h.level) < 0.3
    s.pending += 1
    s.due = min(s.due, c.due)


@kernel
def _accept(s: Any, signals: F64, bank: Any, c: Any, beats: F64) -> None:
    f, h, m = s.filters, s.heart, s.match
    i = c.column - s.dropped
    compare(signals[BAND], i, f.fs_hz, bank, h.usual, m)
    if notice_flip(h, bank, m):
        compare(signals[BAND], i, f.fs_hz, bank, h.usual, m)
    clearance = margin(signals[ENERGY], i, s.last_beat - s.dropped, f.fs_hz)
    adapt_threshold(h, c.t_s, c.size, f.method == RELEN)
    template = follow(h, bank, m, c, clearance)
    electrical = is_electrical(signals[RAW], signals[QUANTUM, i], i, f.fs_hz)
    quality = grade(h, m, c.contrast, electrical)
    whole = min(c.column - s.first, s.end - c.column) > AFTER_S * f.fs_hz
    s.last_beat = c.column
    late = c.deadline < s.cursor
    s.search_backs = min(s.search_backs + _LATE_SHARE - late, _MAX_SEARCH_BACKS)

    beat = beats[s.found]
    beat[SAMPLE] = max(s.dropped - s.first + m.at, 0.0) * f.factor
    beat[SHAPELY] = has_usual_shape(h, m, template) and whole and quality > 0 and h.quality > 0.65
    beat[QUALITY] = quality
    beat[BROAD] = is_broad(signals[ENERGY], i, f.fs_hz)
    s.found += 1


@kernel
def _decide(s: Any, signals: F64, bank: Any, candidates: Any, beats: F64) -> None:
    f = s.filters
    accepted = True
    while accepted:
        done = 0
        patience = int((_EXPIRY_S - _WAIT_S) * f.fs_hz) if s.search_backs >= 1.0 else 0
        while done < s.pending and candidates[done].deadline + patience < s.cursor:
            done += 1
        live = candidates[done : s.pending]
        if f.method == DEFAULT:
            chosen = likeliest(s.heart, live, s.cursor / f.fs_hz)
        else:
            chosen = tallest(s.heart, live)
        accepted = chosen >= 0 and live[chosen].due <= s.cursor
        if accepted:
            _accept(s, signals, bank, live[chosen], beats)
            done += chosen + 1
        s.pending -= done
        s.due = _NEVER
        for j in range(s.pending):
            candidates[j] = candidates[j + done]
            if candidates[j].due > s.cursor:
                s.due = min(s.due, candidates[j].due)


@kernel
def _scan(state: Any, signals: F64, bank: Any, candidates: Any, samples: F32, beats: F64) -> int:
    s = state[0]
    f = s.filters
    row = signals[ENERGY if f.method == DEFAULT else FEATURE]
    s.found = used = 0
    while used < len(samples):
        if f.filled == _COLUMNS:
            # As much history is kept as there were blank columns before the first.
            for r in range(ROWS):
                old, new = signals[r, _COLUMNS - s.first :], signals[r]
                for i in range(s.first):
                    new[i] = old[i]
            s.dropped += _COLUMNS - s.first
            f.filled = s.first
        used += condition(f, samples[used:], signals)
        for i in range(s.cursor - s.dropped, f.filled - s.lookahead):
            s.cursor += 1
            if row[i - 1] < row[i] >= row[i + 1]:
                _consider(s, signals, row, bank, candidates, i)
            if s.cursor >= s.due:
                _decide(s, signals, bank, candidates, beats)
    return int(s.found)


class Detector:
    """Finds beats in unbroken runs of samples. What it learns carries over from run to run."""

    def __init__(self, method: int) -> None:
        self._method = method
        self._state = np.zeros(1, _SCAN)
        self._state["heart"] = first_guess()
        self._state["search_backs"] = _MAX_SEARCH_BACKS
        self._signals = np.zeros((ROWS, _COLUMNS))
        self._bank = np.zeros(TEMPLATES, TEMPLATE)
        self._candidates = np.zeros(_MAX_PENDING, CANDIDATE)
        self.fs_hz = 0.0
        self._last_sample = np.float32(0.0)
        self._count = 0

    @property
    def settled(self) -> float:
        """Every beat before this sample has been returned."""
        return self._count - _MAX_DELAY_S * self.fs_hz

    def start(self, fs_hz: float, first_sample: float) -> None:
        """Begin a run. Its samples are numbered from 0."""
        self.fs_hz, self._count = fs_hz, 0
        self._signals[:] = 0.0
        self._state["filters"] = design(self._method, fs_hz)
        s = self._state[0]
        f, h = s["filters"], s["heart"]
        f["origin"] = np.float32(first_sample)
        s["first"] = s["cursor"] = s["last_beat"] = f["filled"] = round(_HISTORY_S * f["fs_hz"])
        needed = max(f["ahead"] + AFTER_S * f["fs_hz"], HALF_SPAN_S * f["fs_hz"] + 1)
        s["lookahead"] = f["half_band"] + int(needed) + 2
        s["dropped"] = s["pending"] = 0
        s["due"] = s["end"] = _NEVER
        h["last_s"] = s["first"] / f["fs_hz"] - NO_LAST_BEAT_S

    def push(self, samples: F32) -> F64:
        """Newly confirmed beats, one a row."""
        # Any other kind of array would make numba compile everything again.
        if samples.dtype != np.float32 or not samples.flags.carray:
            samples = np.array(samples, np.float32)
        self._count += len(samples)
        self._last_sample = samples[-1]
        beats = np.empty((int(len(samples) / self.fs_hz * 5) + _MAX_PENDING, 4))
        found = _scan(self._state, self._signals, self._bank, self._candidates, samples, beats)
        return beats[:found]

    def flush(self) -> F64:
        """End the run, and return the beats still pending."""
        s, last = self._state[0], self._count - 1
        s["end"] = s["filters"]["filled"] + s["dropped"]
        # Holding the last value drives the real samples through the filters, and no peak is
        # taken from it.
        beats = self.push(np.full(round(_MAX_DELAY_S * self.fs_hz), self._last_sample))
        return beats[beats[:, SAMPLE] <= last]
