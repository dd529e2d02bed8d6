"""Finds labelled nights in folders: each recording, its labels, and whose night it is."""

import csv
import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from pathlib import Path

from somnobeat.devices.chunks import Chunk
from somnobeat.devices.errors import InputError
from somnobeat.devices.files import ReadOptions, open_recording
from somnobeat.dsp.jit import F32, I64, Bool
from somnobeat.dsp.step import Step
from somnobeat.dsp.timing import EPOCH_S
from somnobeat.stream.pipeline import analysis
from tools.sleep import labels, probabilities

_log = logging.getLogger(__name__)

_STAGE_FILE = re.compile(
    r"(.+?)([._-](stages|hypnogram)\.(csv|edf)|\.st|_stage\.txt|(\.edf|-nsrr)?\.xml)", re.IGNORECASE
)
_APNEA_FILE = re.compile(r"(.+?)(\.apnea\.csv|\.apn)", re.IGNORECASE)
_RECORDING = re.compile(
    r"(.+?)([._-](beats|hr|rr|ecg|psg))?\.(hea|edf|bdf|rec|night|csv|tsv|txt)(\.gz)?", re.IGNORECASE
)


@dataclass(frozen=True)
class Night:
    name: str
    dataset: str
    subject: str
    recording: Path
    stage_file: Path | None = None
    apnea_file: Path | None = None
    ahi: float = math.nan
    channel: str | None = None
    probability_file: Path | None = None
    start_hour: float = math.nan
    """The time of day at t = 0, for an ordinary day only. It gives labels, never an input."""

    @property
    def is_day(self) -> bool:
        return not math.isnan(self.start_hour)

    def between(self, hours: tuple[float, float], epochs: I64) -> Bool:
        """Which of a day's epochs begin between these times of day."""
        clock = (self.start_hour + epochs * EPOCH_S / 3600) % 24
        inside: Bool = (hours[0] <= clock) & (clock < hours[1])
        return inside

    def chunks(self) -> Iterator[Chunk]:
        return open_recording([self.recording], ReadOptions(channel=self.channel)).chunks()

    def steps(self) -> Iterator[Step]:
        return analysis.steps(self.chunks())

    def stages(self) -> I64:
        """For each 30 s epoch from t = 0, an index into `STAGES`, or `labels.UNSCORED`."""
        return labels.read_stages(self.stage_file) if self.stage_file else labels.NONE

    def apnea(self) -> I64:
        """For each 30 s epoch from t = 0, 1 if its minute has apnea, 0, or `labels.UNSCORED`."""
        return labels.read_apnea(self.apnea_file) if self.apnea_file else labels.NONE

    def probabilities(self) -> F32:
        """For each 30 s epoch from t = 0, a model's guess at its stage, or zeros."""
        file = self.probability_file
        return probabilities.read_probabilities(file) if file else probabilities.NONE


def find_nights(
    folders: Iterable[Path], channel: str | None = None, unlabelled: bool = False
) -> list[Night]:
    """Pair labels with the recording of the same name, anywhere below each folder.

    Subjects come from the nearest `index.csv` that lists the record; failing that, each night
    counts as its own subject.
    """
    nights: dict[Path, Night] = {}
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder; name a folder of nights")
        found = list(_pair(folder.resolve(), channel, unlabelled))
        if not found:
            raise InputError(
                f"{folder} holds no labelled night; put NAME.stages.csv, NAME.st, NAME-nsrr.xml "
                "or NAME.apnea.csv beside each recording"
            )
        nights |= {night.recording: night for night in found}
    return sorted(nights.values(), key=lambda night: (night.dataset, night.name, night.recording))


def find_days(folder: Path, channel: str | None = None) -> list[Night]:
    """Recordings of people who are up by day and sleep by night, with clocks from `index.csv`."""
    days = []
    for day in find_nights([folder], channel, unlabelled=True):
        clock = _index_row(day.recording, day.name, folder.resolve()).get("start_clock")
        try:
            start = datetime.strptime((clock or "").strip(), "%H:%M")
        except ValueError:
            raise InputError(
                f"the day {day.name} has no time of day; give it a start_clock such as 09:30 "
                f"in {folder / 'index.csv'}"
            ) from None
        days.append(replace(day, start_hour=start.hour + start.minute / 60))
    return days


def with_probabilities(nights: list[Night], folder: Path) -> list[Night]:
    """Give each night the file `NAME.csv` in `folder`, or in the subfolder of its data set."""

    def file_of(night: Night) -> Path | None:
        homes, names = (folder / night.dataset, folder), (night.name, night.recording.stem)
        files = (home / f"{name}.csv" for home in homes for name in names)
        return next((file for file in files if file.is_file()), None)

    # If the folder lies among the nights, its files were taken for recordings without labels.
    nights = [night for night in nights if folder.resolve() not in night.recording.parents]
    nights = [replace(night, probability_file=file_of(night)) for night in nights]
    owners = Counter(night.probability_file for night in nights if night.probability_file)
    if not owners:
        raise InputError(
            f"{folder} has no probabilities for these nights; "
            "name each file NAME.csv, and keep the recordings in another folder"
        )
    file, count = owners.most_common(1)[0]
    if count > 1:
        raise InputError(f"{file} fits {count} recordings; move it to a subfolder named DATASET")
    return nights


def split(nights: list[Night], folds: int) -> list[list[Night]]:
    """Deal subjects out in turn, so that each fold gets its share of every data set."""
    subjects = list(dict.fromkeys(night.subject for night in nights))
    if not 2 <= folds <= len(subjects):
        raise InputError(f"cannot make {folds} folds of {len(subjects)} subjects; change --folds")
    fold_of = {subject: i % folds for i, subject in enumerate(subjects)}
    return [[night for night in nights if fold_of[night.subject] == i] for i in range(folds)]


def _pair(folder: Path, channel: str | None, unlabelled: bool) -> Iterator[Night]:
    stage_files: dict[str, list[Path]] = defaultdict(list)
    apnea_files: dict[str, list[Path]] = defaultdict(list)
    recordings: dict[tuple[Path, str], Path] = {}
    for path in sorted(folder.rglob("*")):
        if path.name == "index.csv" or path.name.startswith(".") or not path.is_file():
            continue
        if ".arousals." in path.name:  # labels for tools/arousals
            continue
        if match := _STAGE_FILE.fullmatch(path.name):
            stage_files[match[1]].append(path)
        elif match := _APNEA_FILE.fullmatch(path.name):
            apnea_files[match[1]].append(path)
        elif match := _RECORDING.fullmatch(path.name):
            recordings.setdefault((path.parent, match[1]), path)

    homes: dict[str, list[Path]] = defaultdict(list)
    for parent, name in recordings:
        homes[name].append(parent)
    for name in sorted((stage_files.keys() | apnea_files.keys()) - homes.keys()):
        _log.warning("%s has labels but no recording of the same name; skipped", name)

    for (parent, name), path in recordings.items():
        # Apnea-ECG offers some nights again with breathing signals, as a01r and a01er.
        original = re.sub(r"(?<=\d)e?r$", "", name)
        if path.suffix == ".hea" and original != name and (parent, original) in recordings:
            continue
        stage_file, apnea_file = (
            _own(files.get(name, []), parent, homes[name]) for files in (stage_files, apnea_files)
        )
        if not stage_file and labels.holds_stages(path):
            stage_file = path
        # NAME.marks.csv and the like annotate a night; they are not further nights.
        is_sidecar = "." in name and name.rpartition(".")[0] in homes
        if stage_file or apnea_file or (unlabelled and not is_sidecar):
            row = _index_row(path, name, folder)
            dataset = row.get("dataset") or parent.name
            subject = row.get("subject") or f"{dataset}/{name}"
            yield Night(name, dataset, subject, path, stage_file, apnea_file, _ahi(row), channel)


def _own(files: list[Path], home: Path, homes: list[Path]) -> Path | None:
    """Of label files with the right name, one that lies no nearer to a namesake of this night."""

    def shared(file: Path, folder: Path) -> int:
        return len(set(file.parents) & {folder, *folder.parents})

    for file in sorted(files, key=lambda file: -shared(file, home)):
        if all(shared(file, home) > shared(file, h) for h in homes if h != home):
            return file
        if file.parent == home:
            return file
    return None


def _index_row(recording: Path, name: str, top: Path) -> dict[str, str]:
    home = recording.parent
    for folder in recording.parents:
        index = _read_index(folder / "index.csv")
        for row in index.get(name) or index.get(recording.stem, []):
            # Where data sets have folders of their own, a row speaks only of its own set.
            dataset = row.get("dataset")
            if not dataset or dataset in home.parts or not (folder / dataset).is_dir():
                return row
        if folder == top.parent:
            break
    return {}


@cache
def _read_index(path: Path) -> dict[str, list[dict[str, str]]]:
    rows = defaultdict(list)
    if path.is_file():
        with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
            for row in csv.DictReader(file):
                rows[row.get("record") or ""].append(row)
    return rows


def _ahi(row: dict[str, str]) -> float:
    try:
        return float(row.get("ahi") or "nan")
    except ValueError:
        raise InputError(
            f"index.csv gives {row['record']} the AHI {row['ahi']!r}; give a number or nothing"
        ) from None
