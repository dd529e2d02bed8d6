"""One model file may hold the arousal weights, the other tasks' or both."""

import shutil

import numpy as np
import pytest

from somnobeat.dsp.patterns.arousal_finder import Rise
from somnobeat.dsp.patterns.arousal_model import load_arousal_model
from somnobeat.dsp.sleep.model import Trained, load_model, model_arrays
from somnobeat.stream import Pipeline
from somnobeat.stream.pipeline.settings import Settings
from tests.dsp.hrv.rhythms import night
from tests.support import ROOT

RELEASED = ROOT / "tests/dsp/patterns/arousals-0.1.0.npz"
"""Made-up weights, saved by version 0.1.0. They give a clear rise the probability 0.9876."""


def arousal_arrays():
    with np.load(RELEASED) as file:
        return dict(file)


def apnea_arrays():
    return model_arrays({"apnea": Trained(load_model().apnea, {"subjects": -1})})


def test_a_released_file_gives_the_answer_it_gave():
    rise = Rise(0, 5, 1000, 900, 1, (1.0, 2.0, 3.0, 4.0, 5.0), np.arange(3, 8))
    assert load_arousal_model(RELEASED).probability(rise) == pytest.approx(0.3600839)


def test_arousal_weights_change_the_arousals_and_nothing_else(data):
    t_s = night(data, "slpdb/slp66")[:4000]
    shipped, own = (Pipeline(model=model).push_beats(t_s) for model in (None, RELEASED))
    assert 0.9876 in {event.probability for event in own if event.type == "arousal"}
    assert 0.9876 not in {event.probability for event in shipped if event.type == "arousal"}
    assert [e for e in own if e.type != "arousal"] == [e for e in shipped if e.type != "arousal"]


@pytest.mark.parametrize("with_arousals", [False, True])
def test_a_file_may_hold_other_tasks_too(tmp_path, with_arousals):
    np.savez(tmp_path / "m.npz", **apnea_arrays(), **(arousal_arrays() if with_arousals else {}))
    settings = Settings(model=tmp_path / "m.npz")
    assert settings.weights.provenance["apnea"] == {"subjects": -1}
    assert (settings.arousal_weights.clear_probability == 0.9876) == with_arousals


def test_the_file_is_read_once_for_each_setting(tmp_path):
    path = shutil.copy(RELEASED, tmp_path / "m.npz")
    settings = Settings(model=path)
    assert settings.weights.provenance == load_model().provenance
    np.savez(path, **arousal_arrays() | {"bias": 2.0})
    assert settings.arousal_weights.bias == -1
    assert Settings(model=path).arousal_weights.bias == 2


@pytest.mark.parametrize(
    "change",
    [
        {"table": np.zeros((2, 10))},
        {"table": np.full((5, 10), np.nan)},
        {"table": np.zeros((5, 10), complex)},
        {"table": np.zeros(1 << 18)},
        {"weights": np.zeros(5)},
        {"scale": np.zeros(6)},
        {"bias": np.zeros(2)},
        {"bias": np.inf},
        {"bias": "high"},
        {"clear_probability": 1.5},
        {"about": np.array(b"[]")},
        {"about": np.array(b'{"inputs": ["drop"]}')},
        {"about": np.array([{}])},
    ],
)
def test_unsound_weights_get_one_line(tmp_path, change):
    np.savez(tmp_path / "m.npz", **arousal_arrays() | change)
    with pytest.raises(ValueError, match=r"^[^\n]*m\.npz[^\n]*tools\.arousals train\.$"):
        Pipeline(model=tmp_path / "m.npz")
