"""One made-up signal written in every text layout, and a checked reading of any file."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest

from somnobeat.devices import Beats, Ecg, Gap, HeartRate, Origin
from somnobeat.devices.files import ReadOptions, open_recording

START = datetime(2024, 5, 31, 23, 59, 50).timestamp()
"""Local time, ten seconds before a midnight."""
RR_MS = np.round(
    980 + 60 * np.sin(np.arange(300) * 1.4) + np.random.default_rng(1).normal(0, 15, 300)
).astype(int)
BEATS_S = np.r_[0, np.cumsum(RR_MS)] / 1000
BPM = 55 + np.arange(200) % 17


def ecg_uv(fs_hz, seconds=16):
    t = np.arange(round(seconds * fs_hz)) / fs_hz
    phase = t % 0.93
    waves = 900 * np.exp(-(((phase - 0.3) / 0.016) ** 2)) + 150 * np.exp(
        -(((phase - 0.6) / 0.06) ** 2)
    )
    return np.round(waves - 70 + np.random.default_rng(2).normal(0, 4, len(t))).astype(int)


def local(t_s, pattern=None):
    moment = datetime.fromtimestamp(START + t_s)
    return moment.strftime(pattern) if pattern else moment.isoformat(timespec="milliseconds")


def utc(t_s):
    return datetime.fromtimestamp(START + t_s, UTC).strftime("%Y-%m-%d %H:%M:%S")


def table(header, rows):
    return "".join(f"{line}\n" for line in [*([header] if header else []), *rows])


def ecglogger(first=0, stop=None, seconds=16):
    rows = [
        f"{int(START) * 10**9 + i * 10**9 // 130},{uv / 1000:.3f}" + ("" if i % 99 else ",61,980")
        for i, uv in enumerate(ecg_uv(130, seconds).tolist())
    ]
    return table("time,ecg,hr,rr", rows[first:stop])


def _packets(fs_hz):
    return [
        (601_488_596 + round(16_000 * i / fs_hz), packet)
        for i, packet in enumerate(ecg_uv(fs_hz).reshape(-1, 16).tolist())
    ]


@dataclass
class Sample:
    text: str
    title: str
    start: float | None = None
    fs_hz: float | None = None
    uv_per_unit: float | None = None
    values: object = None
    """The samples, beat times or readings that it holds."""


def _ecg(text, title, start, fs_hz, uv_per_unit, scale=1):
    return Sample(text, title, start, fs_hz, uv_per_unit, ecg_uv(fs_hz) / scale)


_ENDS = list(zip(BEATS_S[1:].tolist(), RR_MS.tolist(), strict=True))
_PSL = "Polar Sensor Logger"
_OPENSIGNALS = {
    "sensor": ["EDA", "ECG"],
    "label": ["A1", "A2"],
    "column": ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2"],
    "resolution": [4, 1, 1, 1, 1, 10, 10],
    "sampling rate": 100,
    "device": "bitalino_rev",
    "date": "2024-5-31",
    "time": "23:59:50.0",
}
_APPLE = f"""Name,Jo Example
Date of Birth,1990-01-02
Recorded Date,{utc(0)} +0000
Classification,Sinus Rhythm
Symptoms,
Software Version,1.90
Device,"Watch6,1"
Sample Rate,512 hertz


Lead,Lead I
Unit,µV
"""
_TIME_DETAILED = {"relativeTime": 601_489_596_000, "utcTime": int(START + 1) * 10**6}

# fmt: off
SAMPLES = {
    "psl_ecg.txt": _ecg(table(
        "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]",
        (f"{local(i / 130)};{599_616_000 * 10**9 + i * 10**9 // 130};{i / 0.13:.3f};{uv}"
         for i, uv in enumerate(ecg_uv(130))),
    ), _PSL, START, 130, 1),
    "psl_rr.txt": Sample(table(
        "Phone timestamp;RR-interval [ms]", (f"{local(t)};{rr}" for t, rr in _ENDS)
    ), _PSL, START, values=BEATS_S),
    "psl_hr.txt": Sample(table(
        "Phone timestamp;HR [bpm];HRV [ms];Breathing interval [rpm];",
        (f"{local(i)};{bpm}" + (";31,5" if i % 3 else "") for i, bpm in enumerate(BPM.tolist())),
    ), _PSL, START, values=BPM),
    "ecglogger.csv": _ecg(ecglogger(), "ECGLogger", START, 130, 1000, 1000),
    "2024-05-31 23-59-50.txt": Sample(table("", RR_MS), "RR intervals", START, values=BEATS_S),
    "kubios.txt": Sample(table(
        "# RR intervals for Kubios\n# Subject 12", (f"{rr / 1000:.3f}" for rr in RR_MS)
    ), "RR intervals in s", values=BEATS_S),
    "hrv_logger.csv": Sample(table(
        "date, rr, since start", (f"{utc(t)} +0000, {rr}, {t * 1000:.0f}" for t, rr in _ENDS)
    ), "HRV Logger", START, values=BEATS_S),
    "hrv_logger_unix.csv": Sample(table(
        "timestamp, rr, since_start",
        (f"{(START + t) * 1000:.0f}, {rr}, {t * 1000:.0f}" for t, rr in _ENDS),
    ), "HRV Logger", START, values=BEATS_S),
    "strap.csv": Sample(table(
        "Timestamp,Heart Rate,RR Interval in seconds",
        (f"{local(t, '%Y/%m/%d %H:%M:%S')},61,{rr / 1000:.3f}" for t, rr in _ENDS),
    ), "Polar strap log", START, values=BEATS_S),
    "mmash.csv": Sample(table(
        ",ibi_s,day,time",
        (f"{i},{rr / 1000},{1 + (t >= 10)},{local(t, '%H:%M:%S')}"
         for i, (t, rr) in enumerate(_ENDS)),
    ), "MMASH", values=BEATS_S),
    "opensignals.txt": _ecg(table(
        f"# OpenSignals Text File Format\n# {json.dumps({'00:00': _OPENSIGNALS})}\n# EndOfHeader",
        (f"{(i + 3) % 16}\t1\t1\t0\t0\t7\t{uv}\t" for i, uv in enumerate(ecg_uv(100))),
    ), "OpenSignals", START, 100, 3000 / 1024),
    "apple.csv": _ecg(table(
        _APPLE, (f"{uv / 8:.3f}" for uv in ecg_uv(512))
    ), "Apple Watch", START, 512, 1, 8),
    "apple_de.csv": _ecg(table(
        _APPLE.replace("Sample Rate,512 h", "Messrate,512 H").replace("Unit", "Einheit"),
        (f"{uv / 8:.3f}".replace(".", ",") for uv in ecg_uv(512)),
    ), "Apple Watch", START, 512, 1, 8),
    "showcase.csv": _ecg(table(
        "timestamp,sample",
        (f"{'' if i else ms},{uv}" for ms, packet in _packets(128) for i, uv in enumerate(packet)),
    ), "Movesense", None, 128, None),
    "showcase.json": _ecg(table(
        "", (json.dumps({"ecg": {"Timestamp": ms, "Samples": s}}) for ms, s in _packets(125))
    ), "Movesense", None, 125, 0.381469726563),
    "datalogger.json": _ecg(json.dumps({"Samples": [
        *({"MeasEcgmV": {"Timestamp": ms, "Samples": [uv / 1000 for uv in s]}}
          for ms, s in _packets(200)),
        {"MeasAcc": {"Timestamp": 1, "ArrayAcc": [{"x": 0, "y": 0, "z": 9.8}]}},
        {"TimeDetailed": _TIME_DETAILED},
    ]}), "Movesense", START, 200, 1000, 1000),
    "datalogger.csv": _ecg(table(
        f"Timestamp_ms,Value,RelativeTime,5000.0,UTC,{utc(1)}.000",
        (f"{4000 + 5 * i},{uv / 1000:.6f}" for i, uv in enumerate(ecg_uv(200))),
    ), "Movesense", START, 200, 1000, 1000),
    "movesense_app.csv": _ecg(table(
        "Movesense ECG 1234,\nTimestamp,Sample",
        (f"{START + i / 125:.3f},{uv}" for i, uv in enumerate(ecg_uv(125))),
    ), "Movesense", START, 125, None),
    "movesense_hr.csv": Sample(table(
        "Movesense HR 1234,\nAverage,RRData", (f"61.25,{rr}" for rr in RR_MS)
    ), "Movesense", values=BEATS_S),
    "generic_ecg.csv": _ecg(table(
        "time_s,ecg_mv", (f"{i / 250:.3f},{uv / 1000:.3f}" for i, uv in enumerate(ecg_uv(250)))
    ), "ECG at 250 Hz", None, 250, 1000, 1000),
    "night.beats.csv": Sample(table(
        "beat_time_s", (f"{t + 0.83:.3f}" for t in BEATS_S)
    ), "beat times", values=BEATS_S + 0.83),
    "night.hr.csv": Sample(table(
        "time_s,hr_bpm", (f"{6.4 + 5 * i:.1f},{bpm}" for i, bpm in enumerate(BPM))
    ), "heart rate", values=BPM),
}
# fmt: on


class Reading:
    """Everything in a recording, checked on the way against the rules that chunks must keep."""

    def __init__(self, *paths, **options):
        self.recording = open_recording(paths, ReadOptions(**options))
        chunks, shares = [], []
        for chunk in self.recording.chunks():
            chunks.append(chunk)
            shares.append(self.recording.progress)
        assert shares == sorted(shares)
        assert self.recording.progress == 1
        self.start = chunks.pop(0).unix_s if isinstance(chunks[0], Origin) else None
        self.gaps = [chunk for chunk in chunks if isinstance(chunk, Gap)]
        self.data = [chunk for chunk in chunks if not isinstance(chunk, Gap)]
        self.times = np.concatenate([_times(chunk) for chunk in self.data])
        self.values = np.concatenate([_values(chunk) for chunk in self.data])
        assert self.times[0] >= 0
        assert (np.diff(self.times) > 0).all()
        assert all(0 < len(_values(chunk)) <= 65_536 for chunk in self.data)
        assert all(gap.duration_s > 0 for gap in self.gaps)
        assert not isinstance(chunks[-1], Gap)
        for before, after in pairwise(chunks):
            if {type(before), type(after)} not in ({Beats}, {HeartRate}):
                assert _edges(before)[1] == pytest.approx(_edges(after)[0], abs=1e-8)

    @property
    def gap_spans(self):
        return np.array([(gap.t_s, gap.duration_s) for gap in self.gaps])

    @property
    def intervals(self):
        """Those of the beats, but for the ones across a gap."""
        across = np.isin(self.times[:-1].round(6), [round(gap.t_s, 6) for gap in self.gaps])
        return np.diff(self.times)[~across]


def _times(chunk):
    if isinstance(chunk, Ecg):
        return chunk.t_s + np.arange(len(chunk.samples)) / chunk.fs_hz
    return chunk.times_s


def _values(chunk):
    if isinstance(chunk, Ecg):
        assert chunk.samples.dtype == np.float32
        return chunk.samples
    return chunk.bpm if isinstance(chunk, HeartRate) else chunk.times_s


def _edges(chunk):
    if isinstance(chunk, Gap):
        return chunk.t_s, chunk.t_s + chunk.duration_s
    return (chunk.t_s, chunk.end_s) if isinstance(chunk, Ecg) else chunk.times_s[[0, -1]]


def read(folder, content, name="recording.csv", **options):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Reading(path, **options)
