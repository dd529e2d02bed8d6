"""The streaming R-peak detector.

Every peak of QRS energy is a candidate with odds of being a beat. When a candidate's waiting time
is up, dynamic programming finds the likeliest chain of beats through all candidates since the last
beat. One that was passed over stays in the running for a while, which gives search-back.
"""

import math
from typing import Annotated

import numpy as np

from ..jit import F32, F64, kernel
from ..records import Record, Records, zeros
from . import table
from .chain import likeliest, tallest
from .filters import DEFAULT, MNEO, Filters, Operator, design, filter_samples
from .heart import (
    NO_LAST_BEAT_S,
    Heart,
    beat_quality,
    has_usual_shape,
    learn_beat,
    notice_swapped_leads,
    reset,
)
from .measures import AFTER_S, Candidate, contrast, is_broad, is_electrical, margin, steepness
from .odds import (
    adapt_threshold,
    is_at_start,
    set_threshold_rule,
    shape_odds,
    size_odds,
    threshold_odds,
)
from .qrs import measure_qrs
from .shapes import HALF_SPAN_S, TEMPLATES, Bank, Match, match_templates, r_wave
from .table import BAND, ENERGY, FEATURE, QUANTUM, RAW, SIGNAL_ROWS

_MAX_DELAY_S = 2.0

# From a peak to the decision on it, the delay of the filters included.
_SURE_WAIT_S = 0.45
_WAIT_S = 0.67
_START_WAIT_S = 0.6  # added at the start, until a sure beat has been seen
_EXPIRY_S = 1.85
_SURE_ODDS = 10.5
_HOPELESS_ODDS = -5.0
_PEAK_GAP_S = 0.1
_TYPICAL_LIKENESS = 0.97
# 99 % of beats are promised within 0.7 s, so search-backs are rationed to this many a beat.
_LATE_SHARE = 0.004
_MAX_SEARCH_BACKS = 12.0

_HISTORY_S = 3.0
_COLUMNS = 1280
_MAX_PENDING = 24
_NEVER = 2**62
_FLOAT32 = np.dtype(np.float32)


# Columns count from the start of the unbroken run; the buffer holds those from `dropped` on.
class _Scan(Record):
    filters: Filters
    heart: Heart
    match: Match
    bank: Annotated[Bank, TEMPLATES]
    candidates: Annotated[Records[Candidate], _MAX_PENDING]
    lookahead: int  # how far the cursor trails the newest column
    first: int  # the first column of real signal
    end: int  # the column after the last, once known
    dropped: int
    cursor: int
    last_beat: int
    due: int  # the cursor at the next decision
    pending: int
    search_backs: float  # how many the ration allows now
    found: int
    matched: int  # the column that `match` is of; 0 once the templates or the buffer have changed


@kernel
def _match(scan: _Scan, signals: F64, i: int) -> None:
    if scan.matched != i:
        match_templates(
            signals[BAND], i, scan.filters.fs_hz, scan.bank, scan.heart.usual, scan.match
        )
        scan.matched = i


@kernel
def _consider(scan: _Scan, signals: F64, row: F64, i: int, operator: Operator) -> None:
    """Make the peak in column `i` of the buffer a candidate, if it has a chance."""
    filters, heart = scan.filters, scan.heart
    # Only MNEO has a sign. Its peaks count if they point the way of the usual beat's R wave.
    sign, height = math.copysign(1.0, row[i]), abs(row[i])
    if filters.method == MNEO and (height == 0.0 or sign * r_wave(scan.bank[heart.usual]) < 0):
        return
    gap = round(_PEAK_GAP_S * filters.fs_hz)
    around, higher = row[i - gap : i + gap + 1], 0
    for k in range(len(around)):
        higher += sign * around[k] > height
    if higher:
        return
    column = scan.dropped + i
    rounding_error = signals[ENERGY, i] <= 1e-24 * signals[RAW, i] ** 2
    if rounding_error or scan.pending == _MAX_PENDING or column >= scan.end:
        return
    t_s, size = column / filters.fs_hz, 0.5 * math.log(height)
    stands_out = contrast(signals[ENERGY], i, scan.first - scan.dropped, filters.fs_hz)
    if operator is None:
        odds, hopeless = size_odds(heart, t_s, size, stands_out), _HOPELESS_ODDS
    else:
        odds, hopeless = threshold_odds(heart, t_s, size, stands_out), 0.0
    if odds < hopeless:
        return
    _match(scan, signals, i)
    if operator is None:
        odds += shape_odds(heart, scan.bank, scan.match, size)
    sure = odds > _SURE_ODDS and size > heart.level - 0.5
    peak = scan.candidates[scan.pending]
    peak.column, peak.t_s, peak.size, peak.contrast, peak.odds = column, t_s, size, stands_out, odds
    peak.deadline = scan.dropped + int(scan.match.at + _WAIT_S * filters.fs_hz) - scan.lookahead
    peak.due = peak.deadline - sure * int((_WAIT_S - _SURE_WAIT_S) * filters.fs_hz)
    if not sure and is_at_start(heart, t_s):
        peak.due += int(_START_WAIT_S * filters.fs_hz)
    peak.steepness = steepness(signals[BAND], i, filters.fs_hz)
    peak.typical = scan.match.usual_likeness > _TYPICAL_LIKENESS and abs(size - heart.level) < 0.3
    scan.pending += 1
    scan.due = min(scan.due, peak.due)


@kernel
def _accept(scan: _Scan, signals: F64, peak: Candidate, beats: F64) -> None:
    filters, heart, match = scan.filters, scan.heart, scan.match
    i = peak.column - scan.dropped
    _match(scan, signals, i)
    scan.matched = 0
    if notice_swapped_leads(heart, scan.bank, match):
        match_templates(signals[BAND], i, filters.fs_hz, scan.bank, heart.usual, match)
    clearance = margin(signals[ENERGY], i, scan.last_beat - scan.dropped, filters.fs_hz)
    adapt_threshold(heart, peak.t_s, peak.size)
    template = learn_beat(heart, scan.bank, match, peak, clearance)
    electrical = is_electrical(signals[RAW], signals[QUANTUM, i], i, filters.fs_hz)
    quality = beat_quality(heart, match, peak.contrast, electrical)
    whole = min(peak.column - scan.first, scan.end - peak.column) > AFTER_S * filters.fs_hz
    scan.last_beat = peak.column
    late = peak.deadline < scan.cursor
    scan.search_backs = min(scan.search_backs + _LATE_SHARE - late, _MAX_SEARCH_BACKS)

    clear = whole and quality > 0 and heart.quality > 0.65
    column_in_run = max(scan.dropped - scan.first + match.at, 0.0)
    beats[table.SAMPLE, scan.found] = column_in_run * filters.factor
    normal_shape = has_usual_shape(heart, match, template) and clear
    beats[table.NORMAL_SHAPE, scan.found] = normal_shape
    beats[table.QUALITY, scan.found] = quality
    beats[table.BROAD, scan.found] = is_broad(signals[ENERGY], i, filters.fs_hz)
    qrs = beats[table.QRS :, scan.found]
    if normal_shape:
        measure_qrs(signals[RAW], signals[BAND], match.at, filters.fs_hz, qrs)
        qrs[table.QRS_LEVEL] += filters.origin
    else:
        for row in range(len(qrs)):
            qrs[row] = np.nan
    scan.found += 1


@kernel
def _decide(scan: _Scan, signals: F64, beats: F64, operator: Operator) -> None:
    filters = scan.filters
    accepted = True
    while accepted:
        done = 0
        patience = int((_EXPIRY_S - _WAIT_S) * filters.fs_hz) if scan.search_backs >= 1.0 else 0
        while done < scan.pending and scan.candidates[done].deadline + patience < scan.cursor:
            done += 1
        live = scan.candidates[done : scan.pending]
        if operator is None:
            chosen = likeliest(scan.heart, live, scan.cursor / filters.fs_hz)
        else:
            chosen = tallest(scan.heart, live)
        accepted = chosen >= 0 and live[chosen].due <= scan.cursor
        if accepted:
            _accept(scan, signals, live[chosen], beats)
            done += chosen + 1
        scan.pending -= done
        scan.due = _NEVER
        for j in range(scan.pending):
            scan.candidates[j] = scan.candidates[j + done]
            if scan.candidates[j].due > scan.cursor:
                scan.due = min(scan.due, scan.candidates[j].due)


@kernel
def _next_peak(row: F64, start: int, stop: int, signed: bool) -> int:
    """The first column from `start` on that is a maximum, or if `signed` a minimum; else `stop`."""
    around = row[start - 1 : stop + 1]
    for i in range(stop - start):
        before, here, after = around[i], around[i + 1], around[i + 2]
        if (before < here) & (here >= after) or (signed and before > here <= after):
            return start + i
    return stop


@kernel
def _scan(state: Records[_Scan], signals: F64, samples: F32, beats: F64, operator: Operator) -> int:
    scan = state[0]
    filters = scan.filters
    row = signals[ENERGY if operator is None else FEATURE]
    signed = filters.method == MNEO
    scan.found = used = 0
    while used < len(samples):
        if filters.filled == _COLUMNS:
            # As much history is kept as there were blank columns before the first.
            for r in range(FEATURE if operator is None else SIGNAL_ROWS):
                old, new = signals[r, _COLUMNS - scan.first :], signals[r]
                for i in range(scan.first):
                    new[i] = old[i]
            scan.dropped += _COLUMNS - scan.first
            filters.filled, scan.matched = scan.first, 0
        used += filter_samples(filters, samples[used:], signals, operator)
        end = scan.dropped + filters.filled - scan.lookahead
        while scan.cursor < end:
            stop = min(end, max(scan.due, scan.cursor + 1)) - scan.dropped
            i = _next_peak(row, scan.cursor - scan.dropped, stop, signed)
            scan.cursor = scan.dropped + min(i + 1, stop)
            if i < stop:
                _consider(scan, signals, row, i, operator)
            if scan.cursor >= scan.due:
                _decide(scan, signals, beats, operator)
    return scan.found


class Detector:
    """Finds beats in unbroken runs of samples. What it learns carries over from run to run."""

    def __init__(self, method: int) -> None:
        self._method, self._operator = method, None if method == DEFAULT else method
        self._state = zeros(_Scan)
        heart = self._state[0].heart
        reset(heart)
        set_threshold_rule(heart, method)
        self._state[0].search_backs = _MAX_SEARCH_BACKS
        self._signals = np.zeros((SIGNAL_ROWS, _COLUMNS))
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
        scan, filters = self._state[0], design(self._method, fs_hz)
        rate_hz, blank = filters.fs_hz, round(_HISTORY_S * filters.fs_hz)
        filters.origin = float(np.float32(first_sample))
        scan.first = scan.cursor = scan.last_beat = filters.filled = blank
        needed = max(filters.ahead + AFTER_S * rate_hz, HALF_SPAN_S * rate_hz + 1)
        scan.lookahead = filters.half_band + int(needed) + 2
        scan.dropped = scan.pending = scan.matched = 0
        scan.due = scan.end = _NEVER
        scan.heart.last_s = blank / rate_hz - NO_LAST_BEAT_S
        scan.filters = filters

    def push(self, samples: F32) -> F64:
        """The table of newly confirmed beats, without their times and intervals."""
        # Any other kind of array would make numba compile everything again.
        if samples.dtype != _FLOAT32 or not samples.flags.carray:
            samples = np.array(samples, np.float32)
        self._count += len(samples)
        self._last_sample = samples[-1]
        beats = np.empty((table.BEAT_ROWS, int(len(samples) / self.fs_hz * 5) + _MAX_PENDING))
        found = _scan(self._state, self._signals, samples, beats, self._operator)
        return beats[:, :found].copy() if found else table.NO_BEATS

    def flush(self) -> F64:
        """End the run, and return the beats still pending."""
        scan, last = self._state[0], self._count - 1
        scan.end = scan.filters.filled + scan.dropped
        # Padding with the last value flushes the filters. No peak is taken from the padding.
        beats = self.push(np.full(round(_MAX_DELAY_S * self.fs_hz), self._last_sample))
        return beats[:, beats[table.SAMPLE] <= last].copy()
