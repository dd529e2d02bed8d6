"""Finding the ECG among a file's signals."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..chunks import Chunk, Ecg
from .base import Unreadable

_NAMED = re.compile(r"e[ck]g|ele[ck]tro[ck]ardio")
_LEAD = re.compile(
    r"(lead|ml)?(i{1,3}|av[rlf])|(lead|m?c?l?)?v[1-6]?|lead[1-3]|mcl[1-6]?|c[cms][25]|dii|diii"
)
# Signals computed from the ECG often carry its name.
_DERIVED = re.compile(r"(?<![a-z])(hr|rr|rate|pulse|bpm|resp|edr|qual|stat|imp|off|time|peak)")
_AUXILIARY = re.compile(r"(?<![a-z])(ref|gnd|ground)")

_WINDOW_S = 10
_TRIAL_S, _GLANCE_S = 600.0, 60.0
"""How much is tried of a signal that is labelled as ECG, and of any other."""
_MAX_TRIED = 32


class Choice(NamedTuple):
    number: int
    """From 0."""
    remark: str
    """For the end of the description: why this is not the signal that one would expect."""
    others: list[str]


def is_ecg(label: str) -> bool:
    return _rank(label) is not None


def _rank(label: str) -> int | None:
    label = label.casefold()
    if _NAMED.search(label):
        return None if _DERIVED.search(label) else 2 if _AUXILIARY.search(label) else 0
    return 1 if _LEAD.fullmatch(re.sub(r"[\W_]", "", label)) else None


def named_channel(labels: Sequence[str], wanted: str) -> int:
    """The signal that `--channel` names, by its label or else by its number from 1."""
    squeezed = ["".join(label.casefold().split()) for label in labels]
    key = "".join(wanted.casefold().split())
    if key in squeezed:
        return squeezed.index(key)
    if key.isdecimal() and 1 <= int(key[:9]) <= len(labels):
        return int(key[:9]) - 1
    raise Unreadable(f"it has no channel {wanted!r}; give --channel one of {listing(labels)}")


def ecg_channel(labels: Sequence[str], wanted: str | None) -> int:
    """The first signal called ECG, or else the first that is named after a lead."""
    if wanted is not None:
        return named_channel(labels, wanted)
    if ranked := ecg_channels(labels):
        return ranked[0]
    raise Unreadable(
        f"no ECG channel among {listing(labels)}; if one of them is ECG, name it with --channel"
    )


def ecg_channels(labels: Sequence[str]) -> list[int]:
    """The signals that are labelled as ECG, the likeliest first. All, if none has a label."""
    if not any(labels):
        return list(range(len(labels)))
    ranked = [(rank, i) for i, label in enumerate(labels) if (rank := _rank(label)) is not None]
    return [i for _, i in sorted(ranked)]


def choose(
    labels: Sequence[str], wanted: str | None, read: Callable[[int], Iterable[Chunk]]
) -> Choice:
    """Like `ecg_channel`, but the labels are checked against the start of the signals."""
    if wanted is not None or len(labels) == 1:
        return Choice(ecg_channel(labels, wanted), "", [])
    ranked = ecg_channels(labels)

    def beating(numbers: Iterable[int], seconds: float) -> int | None:
        return next((i for i in numbers if _share(read, i, seconds, 0.6) >= 0.6), None)

    def name(i: int) -> str:
        return f"{i + 1} {labels[i][:30]!r}"

    unlabelled = [i for i in range(len(labels)) if i not in ranked][:_MAX_TRIED]
    if not ranked and (likely := beating(unlabelled, _GLANCE_S)) is not None:
        raise Unreadable(
            f"no ECG channel among {listing(labels)}; {name(likely)} looks like ECG, "
            f"and --channel {likely + 1} reads it"
        )
    chosen, remark = ecg_channel(labels, None), ""
    if _share(read, chosen, _TRIAL_S, 0.2) < 0.2:
        if (better := beating(ranked[1:_MAX_TRIED], _TRIAL_S)) is not None:
            chosen, remark = better, f" (channel {name(chosen)} shows no heartbeats at its start)"
        elif (likely := beating(unlabelled, _GLANCE_S)) is not None:
            ranked.append(likely)
    return Choice(chosen, remark, [name(i) for i in ranked if i != chosen])


def _share(
    read: Callable[[int], Iterable[Chunk]], number: int, seconds: float, enough: float
) -> float:
    """The share of a signal's first `seconds` that looks like ECG. Stops when it is `enough`."""
    seen_s = good_s = 0.0
    try:
        for chunk in read(number):
            if isinstance(chunk, Ecg):
                samples = chunk.samples[: round((seconds - seen_s) * chunk.fs_hz) + 1]
                seen_s += len(samples) / chunk.fs_hz
                good_s += len(samples) / chunk.fs_hz * ecg_share(samples, chunk.fs_hz)
                if seen_s >= seconds or good_s >= enough * seconds:
                    break
    except Unreadable:  # such as a rate that no ECG has
        pass
    return good_s / seen_s if seen_s else 0.0


def ecg_share(samples: NDArray[Any], fs_hz: float) -> float:
    """The share of 10 s windows with sharp complexes throughout. A rough test, but a quick one."""
    windows = np.array_split(samples, max(1, int(len(samples) / fs_hz / _WINDOW_S)))
    return float(np.mean([_has_complexes(window, fs_hz) for window in windows]))


def _has_complexes(samples: NDArray[Any], fs_hz: float) -> bool:
    if len(samples) < 2 * fs_hz or np.isnan(samples).mean() > 0.1:
        return False
    samples = samples[np.isfinite(samples)].astype(np.float64)
    if len(np.unique(samples)) < 8:  # flat, or markers
        return False
    # The change from one 20 ms to the next: large in a QRS complex, and small for mains hum.
    lag, sums = round(0.02 * fs_hz), np.cumsum(samples - samples[0])
    slopes = sums[2 * lag :] - 2 * sums[lag:-lag] + sums[: -2 * lag]
    parts = np.array_split(slopes, int(len(samples) / fs_hz / 2))
    # A complex both rises and falls steeply, which a pulse wave does not. Noise reaches about 4.
    low, usual, high = np.quantile([min(p.max(), -p.min()) for p in parts], (0.25, 0.5, 0.75))
    # Beats are also much alike, which bursts of movement are not.
    return bool(usual > 5.5 * np.median(np.abs(slopes)) and low > 0.8 * high)


def listing(labels: Sequence[str]) -> str:
    names = [f"{i} {label[:30]!r}" if label else str(i) for i, label in enumerate(labels[:24], 1)]
    return ", ".join(names) + (" ..." if len(labels) > 24 else "")
