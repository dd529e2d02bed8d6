"""`released/` holds a tiny model in formats 1 and 2, and what the code that trained it answered."""

import json
from pathlib import Path

import numpy as np
import pytest

from somnobeat.dsp.sleep.model import load_model
from somnobeat.dsp.sleep.stager import SleepTracker
from tests.dsp.sleep.hearts import as_steps, beat_times, changing_sleep

RELEASED = Path(__file__).parent / "released"


@pytest.mark.parametrize("file", ["model.npz", "format2.npz"])
@pytest.mark.parametrize("kind", ["beats", "rate"])
def test_it_gives_the_same_stages_transitions_and_apnea(file, kind):
    tracker = SleepTracker(load_model(RELEASED / file))
    steps = as_steps(changing_sleep(), 1800, beat_level=kind == "beats")
    found = [item for step in steps for item in tracker.push(step)]
    answers = json.loads((RELEASED / "answers.json").read_text())[kind]
    for item, answer in zip(found, answers, strict=True):
        assert list(item) == [pytest.approx(field, abs=1e-5) for field in answer]


def test_a_part_of_it_takes_the_shipped_model_for_the_rest(tmp_path):
    with np.load(RELEASED / "model.npz") as arrays:
        np.savez(tmp_path / "part.npz", **{n: a for n, a in arrays.items() if "apnea/" in n})
    model = load_model(tmp_path / "part.npz")
    assert model.stages is load_model().stages
    assert model.provenance["apnea"]["subjects"] == 4


def test_it_too_knows_exercise():
    tracker = SleepTracker(load_model(RELEASED / "model.npz"))
    found = [item for step in as_steps(beat_times(60, 0.4), 60) for item in tracker.push(step)]
    assert [epoch.probabilities for epoch in found] == [(1, 0, 0, 0)] * 2
