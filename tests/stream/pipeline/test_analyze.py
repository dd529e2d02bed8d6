import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from somnobeat.devices import Beats, Gap
from somnobeat.stream import analyze
from somnobeat.stream.events import EVENT_TYPES, encode
from somnobeat.stream.pipeline import analysis
from tests.stream.running import analyzed

URL = "sim://?hours=0.3&fs=100&dropouts=4"


@pytest.fixture(scope="module")
def night():
    return analyze(URL)


def test_it_gives_what_the_command_writes(night, tmp_path):
    assert [json.loads(encode(event)) for event in night.events] == analyzed(URL, tmp_path)
    assert night.summary == json.loads((tmp_path / "sim" / "summary.json").read_text())


@pytest.mark.parametrize("kind", EVENT_TYPES)
def test_pandas_takes_every_table(night, kind):
    frame = pd.DataFrame(night.table(kind))
    assert list(frame["t"]) == [event.t for event in night.events if event.type == kind]


def test_numbers_are_arrays_with_nan_for_null(night):
    assert np.isnan(night.table("beat")["rr_ms"][0])
    assert night.table("beat")["normal"].dtype == bool
    stages = night.table("stage")
    known = stages["stage"] != "unknown"
    total = sum(stages[f"p_{stage}"] for stage in ("wake", "light", "deep", "rem"))
    assert total[known] == pytest.approx(1, abs=1e-3) and np.isnan(total[~known]).all()


def test_the_options_of_the_command_apply(tmp_path):
    (path := tmp_path / "rr.txt").write_text("1.01\n0.99\n" * 50)
    assert analyze(path, kind="rr", unit="s").summary["beats"] == 101
    with pytest.raises(ValueError, match="detector"):
        analyze(path, detector="best")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda night: analyze(None), "path"),
        (lambda night: analyze(np.zeros(3)), "path"),
        (lambda night: analyze("absent.csv"), "no such file"),
        (lambda night: analyze(["a.csv", "b.csv"]), "join=True"),
        (lambda night: analyze("a.csv", fs="fast"), "a number"),
        (lambda night: analyze("a.csv", unit=3), "text"),
        (lambda night: night.table("stages"), "use beat"),
    ],
)
def test_bad_input_is_a_value_error(night, call, words):
    with pytest.raises(ValueError, match=words):
        call(night)


def test_memory_does_not_grow_with_a_gap():
    class Recording:
        name = "gap"

        def __init__(self, hours):
            self.chunks = lambda: [Beats(np.arange(9.0)), Gap(8, hours * 3600, "no_data")]

    peaks = []
    for hours in (6, 6, 18):
        tracemalloc.start()
        assert sum(map(len, analysis.events(Recording(hours)))) > 720 * hours
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
