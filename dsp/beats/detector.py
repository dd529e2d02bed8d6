"""The streaming R-peak detector.

Every peak of QRS energy is a candidate with odds of being a beat. When a candidate's waiting time
is up, dynamic programming finds the likeliest chain of beats through all candidates since the last
beat. One that was passed over stays in the running for a while, which gives search-back.
"""

import math
from typing import Any

import numpy as np

from ..jit import F32, F64, inline, kernel
from .filters import BAND, DEFAULT, ENERGY, FEATURE, FILTERS, QUANTUM, RAW, ROWS, condition, design
from .heart import HEART, NO_LAST_BEAT_S, first_guess, follow, grade, has_usual_shape
from .measures import AFTER_S, contrast, is_broad, is_electrical, margin
from .odds import (
    THRESHOLD_REFRACTORY_S,
    adapt_threshold,
    link_odds,
    shape_odds,
    size_odds,
    threshold_odds,
    timing_odds,
)
from .shapes import HALF_SPAN_S, MATCH, TEMPLATE, TEMPLATES, compare

_MAX_DELAY_S = 2.0

SAMPLE, SHAPELY, QUALITY, BROAD = range(4)
"""What is told of a beat: its fractional sample number, whether it is a clear beat of the usual
shape, its quality from 0 to 1, and whether it is as broad as a paced one."""

# From a peak to the decision on it, the delay of the filters included.
_SURE_WAIT_S = 0.45
_WAIT_S = 0.66
_EXPIRY_S = 1.85
_SURE_ODDS = 10.5
_HOPELESS_ODDS = -5.0
_PEAK_GAP_S = 0.1

_HISTORY_S = 3.0
_COLUMNS = 1280
_MAX_PENDING = 24
_NEVER = 2**62

_CANDIDATE = np.dtype(
    [
        ("column", "i8"),
        ("due", "i8"),  # the cursor at which it may be accepted
        ("t_s", "f8"),
        ("size", "f8"),
        ("contrast", "f8"),
        ("odds", "f8"),
        ("total", "f8"),  # of the best chain that ends here
        ("previous", "i8"),  # the candidate before it in that chain
    ],
    align=True,
)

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
    if f.method == DEFAULT:
        odds = size_odds(h, t_s, size, stands_out)
        if odds < _HOPELESS_ODDS:
            return
        compare(signals[BAND], i, f.fs_hz, bank, h.usual, s.match)
        odds += shape_odds(h, bank, s.match, size)
    else:
        odds = threshold_odds(h, t_s, size, stands_out)
        if odds <= 0:
            return
    sure = odds > _SURE_ODDS and size > h.level - 0.5
    c = candidates[s.pending]
    c.column, c.t_s, c.size, c.contrast, c.odds = column, t_s, size, stands_out, odds
    c.due = column + int((_SURE_WAIT_S if sure else _WAIT_S) * f.fs_hz) - s.lookahead
    s.pending += 1
    s.due = min(s.due, c.due)


@kernel
def _likeliest(h: Any, candidates: Any, now_s: float) -> int:
    """The first candidate of the likeliest chain of beats, or -1 if that chain is empty."""
    # A chain also pays for the beat that should have followed it by now.
    best, last = timing_odds(h, max(now_s - h.last_s, h.rr_s)), -1
    for j in range(len(candidates)):
        c = candidates[j]
        c.total, c.previous = link_odds(h, c.t_s - h.last_s, h.last_size - c.size), -1
        for i in range(j):
            b = candidates[i]
            total = b.total + link_odds(h, c.t_s - b.t_s, b.size - c.size)
            if total > c.total:
                c.total, c.previous = total, i
        c.total += c.odds
        total = c.total + timing_odds(h, max(now_s - c.t_s, h.rr_s))
        if total > best:
            best, last = total, j
    while last >= 0 and candidates[last].previous >= 0:
        last = candidates[last].previous
    return last


@inline
def _tallest(h: Any, candidates: Any) -> int:
    """For the papers' detectors: the first candidate that no near neighbour outdoes, or -1."""
    best = -1
    for j in range(len(candidates)):
        c = candidates[j]
        if best >= 0 and c.t_s - candidates[best].t_s > THRESHOLD_REFRACTORY_S:
            break
        free = c.t_s - h.last_s > THRESHOLD_REFRACTORY_S
        if free and (best < 0 or c.size > candidates[best].size):
            best = j
    return best


@kernel
def _accept(s: Any, signals: F64, bank: Any, c: Any, beats: F64) -> None:
    f, h, m = s.filters, s.heart, s.match
    i = c.column - s.dropped
    compare(signals[BAND], i, f.fs_hz, bank, h.usual, m)
    clearance = margin(signals[ENERGY], i, s.last_beat - s.dropped, f.fs_hz)
    adapt_threshold(h, c.t_s, c.size)
    template = follow(h, bank, m, c.t_s, c.size, clearance)
    electrical = is_electrical(signals[RAW], signals[QUANTUM, i], i, f.fs_hz)
    quality = grade(h, m, c.contrast, electrical)
    whole = min(c.column - s.first, s.end - c.column) > AFTER_S * f.fs_hz
    s.last_beat = c.column

    beat = beats[s.found]
    beat[SAMPLE] = max(s.dropped - s.first + m.at, 0.0) * f.factor
    beat[SHAPELY] = has_usual_shape(h, m, template) and whole and quality > 0 and h.quality > 0.65
    beat[QUALITY] = quality
    beat[BROAD] = is_broad(signals[ENERGY], i, f.fs_hz)
    s.found += 1


@kernel
def _decide(s: Any, signals: F64, bank: Any, candidates: Any, beats: F64) -> None:
    f = s.filters
    oldest = s.cursor + s.lookahead - int(_EXPIRY_S * f.fs_hz)
    accepted = True
    while accepted:
        done = 0
        while done < s.pending and candidates[done].column < oldest:
            done += 1
        live = candidates[done : s.pending]
        if f.method == DEFAULT:
            chosen = _likeliest(s.heart, live, s.cursor / f.fs_hz)
        else:
            chosen = _tallest(s.heart, live)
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
        self._signals = np.zeros((ROWS, _COLUMNS))
        self._bank = np.zeros(TEMPLATES, TEMPLATE)
        self._candidates = np.zeros(_MAX_PENDING, _CANDIDATE)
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
        f["origin"] = first_sample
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
        beats = self.push(np.full(round(_WAIT_S * self.fs_hz * 1.1), self._last_sample))
        return beats[beats[:, SAMPLE] <= last]
