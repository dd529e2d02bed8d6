import json

import numpy as np
import pytest

from somnobeat.dsp.sleep import model
from somnobeat.dsp.sleep.context import FEATURES
from somnobeat.dsp.sleep.model import Trained, load_model, model_arrays

INPUTS = [FEATURES[column] for column in load_model().stages.columns]


@pytest.fixture
def arrays():
    network = load_model().stages
    return model_arrays({"stages": Trained(network._replace(centre=network.centre + 1), {"by": 1})})


def refusal(path):
    with pytest.raises(ValueError) as caught:
        load_model(path)
    message = str(caught.value)
    assert str(path) in message and "\n" not in message
    return message


def about(**changes):
    fields = {"format": model.FORMAT, "features": INPUTS, "provenance": {}} | changes
    return np.array(json.dumps(fields).encode())


def test_the_shipped_model_is_loaded_once_and_says_where_it_came_from():
    assert load_model().stages is load_model().stages
    assert load_model().provenance["stages"]["seed"] == 0
    assert set(load_model().provenance["apnea"]["nights"]) == {"apnea-ecg", "hugcdn", "days"}
    assert sum(load_model().provenance["stages"]["model_labelled"].values()) == 168


def test_a_file_serves_what_it_holds_and_the_shipped_model_the_rest(tmp_path, arrays):
    np.savez(tmp_path / "own.npz", **arrays)
    own, shipped = load_model(str(tmp_path / "own.npz")), load_model()
    assert np.array_equal(own.stages.centre, shipped.stages.centre + 1)
    assert own.provenance["stages"] == {"by": 1}
    assert own.apnea is shipped.apnea


def test_a_file_takes_its_features_by_name(tmp_path, arrays, monkeypatch):
    def answers(path, rows):
        network = load_model(path).stages
        return network.push(rows, network.new_state())

    rng = np.random.default_rng(0)
    np.savez(tmp_path / "own.npz", **arrays)
    rows = rng.normal(size=(20, len(FEATURES) + 1)).astype(np.float32)
    before = answers(tmp_path / "own.npz", rows[:, :-1].copy())

    # A later version, with one more feature and another order.
    order = rng.permutation(len(FEATURES) + 1)
    monkeypatch.setattr(model, "FEATURES", tuple((*FEATURES, "moon")[i] for i in order))
    np.savez(tmp_path / "again.npz", **model_arrays(model.read_model_file(tmp_path / "own.npz")))
    for name in ("own.npz", "again.npz"):
        assert np.array_equal(answers(tmp_path / name, rows[:, order].copy()), before)


def test_files_that_are_no_models_are_refused(tmp_path):
    (tmp_path / "text.npz").write_text("onset_s,stage\n")
    np.savez(tmp_path / "other.npz", x=np.zeros(3))
    assert "No such file" in refusal(tmp_path / "missing.npz")
    assert "Cannot read" in refusal(tmp_path)
    assert "not a model" in refusal(tmp_path / "text.npz")
    assert "neither" in refusal(tmp_path / "other.npz")


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("about", lambda _: about(format=99), "format 99"),
        ("about", lambda _: about(features=[*INPUTS[:-1], "moon"]), "'moon'"),
        ("about", lambda _: about(features=INPUTS[1:]), "sizes"),
        ("about", lambda _: about(provenance=3), "damaged"),
        ("about", lambda _: np.array([{}], object), "damaged"),
        ("dense", lambda array: array[:, 1:], "sizes"),
        ("dense", lambda array: array[0], "damaged"),
        ("lstm", lambda array: array[:, :, 1:], "sizes"),
        ("readout", lambda array: array[1:], "sizes"),
        ("linear", lambda array: array[:, :, :2], "sizes"),
        ("trend_readout", lambda array: array[1:], "sizes"),
        ("lstm", lambda array: array * np.nan, "out of range"),
        ("scale", lambda array: array * 0, "out of range"),
    ],
)
def test_a_mismatch_is_refused(tmp_path, arrays, name, change, words):
    arrays[f"stages/{name}"] = change(arrays[f"stages/{name}"])
    np.savez(tmp_path / "own.npz", **arrays)
    assert words in refusal(tmp_path / "own.npz")


def test_a_cut_or_corrupt_file_is_refused(tmp_path, arrays):
    path = tmp_path / "own.npz"
    np.savez_compressed(path, **arrays)
    whole = path.read_bytes()
    for at in range(len(whole) // 20, len(whole) * 19 // 20, len(whole) // 20):
        for damaged in (whole[:at], whole[:at] + bytes(200) + whole[at + 200 :]):
            path.write_bytes(damaged)
            refusal(path)
