"""Training and scoring with arousals whose onsets are known."""

import edfio
import numpy as np
import pytest
from scipy.special import expit

from somnobeat.devices.errors import InputError
from somnobeat.dsp.patterns.arousal_finder import Rise
from somnobeat.dsp.patterns.arousals import Arousal
from somnobeat.dsp.sleep.model import Trained, load_model, model_arrays
from somnobeat.stream.pipeline.settings import Settings
from tests.dsp.hrv.rhythms import beats, quiet
from tools.arousals import fitting, scoring, study
from tools.arousals.__main__ import main
from tools.arousals.marks import marked_nights
from tools.arousals.onsets import read_arousals

SECONDS = 2400
ONSETS_S = np.arange(400, 2300, 190)


def write_csv(path, onsets_s):
    path.write_text("Onset_s, duration_s\n" + "".join(f"{t},8\n" for t in onsets_s))


def write_edf(path, onsets_s):
    notes = [(t, 8, "EEG arousal") for t in onsets_s] + [(0, SECONDS, "Sleep stage N2")]
    notes += [(5, 9, text) for text in ("Hypopnea with arousal", "RERA", "PLM w/ Arousal")]
    edfio.Edf([], annotations=[edfio.EdfAnnotation(*note) for note in notes]).write(path)


def write_xml(path, onsets_s):
    events = [("Arousals|Arousals", "ASDA arousal|Arousal (ASDA)", t, 8) for t in onsets_s]
    events += [("Stages|Stages", "Stage 2 sleep|2", 0, SECONDS)]
    events += [("Respiratory|Respiratory", "Respiratory effort related arousal|RERA", 5, 9)]
    events += [("", "Recording Start Time", 0, SECONDS)]
    form = (
        "<ScoredEvent><EventType>{}</EventType><EventConcept>{}</EventConcept>"
        "<Start>{}</Start><Duration>{}</Duration></ScoredEvent>"
    )
    body = "".join(form.format(*event) for event in events)
    path.write_text(f"<PSGAnnotation><ScoredEvents>{body}</ScoredEvents></PSGAnnotation>")


@pytest.mark.parametrize(
    ("suffix", "write"), [("csv", write_csv), ("edf", write_edf), ("xml", write_xml)]
)
def test_each_format_gives_the_arousals_alone_and_once(tmp_path, suffix, write):
    write(path := tmp_path / f"a.{suffix}", [90.5, 40, 90.5])
    assert read_arousals(path).tolist() == [[40, 8], [90.5, 8]]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", ""),
        ("a.csv", "start\n3\n"),
        ("a.csv", "onset_s\n23:10:05\n"),
        ("a.csv", "onset_s\n1700000000\n"),
        ("a.csv", "onset_s,duration_s\n3,-1\n"),
        ("a.xml", "<PSGAnnotation>"),
        ("a.edf", "not an EDF file"),
    ],
)
def test_a_bad_file_gets_one_line(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=r"^cannot read the arousals in .*docs/training\.md$"):
        read_arousals(tmp_path / name)


def test_events_are_paired_once_and_only_in_sleep():
    marks = np.array([0, 0, 0, 0, -1, -1, -1])  # awake from 120 s on
    scored_s = [20, 26, 70, 125, 170, 200]
    night = fitting.Marked([], marks, False, np.c_[scored_s, [5] * 6])
    found = [Arousal(t_s, 5, 0.5, 10) for t_s in (25, 81, 128, 172, 185)]
    got = scoring.events(night, found)
    assert got == ([-1, 3], 2, 1)  # 20 and 70 were missed, and 81 is false
    assert got.f1 == 4 / 7
    assert scoring.events(night, []) == ([], 4, 0)


def test_a_second_is_aroused_inside_an_arousal():
    night = fitting.Marked([], np.zeros(1), False, np.array([[2, 5], [3, 1], [9.5, 1]]))
    assert np.flatnonzero(study._aroused(night, np.arange(30))).tolist() == [2, 3, 4, 5, 6, 10]


def test_onsets_tell_which_rise_of_an_epoch_was_the_arousal():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(2000, 5))
    rises = [
        Rise(15.0 * i, 15.0 * i + 5, 1000, 900, 1, tuple(row), rng.integers(0, 10, 5))
        for i, row in enumerate(features)
    ]
    cause = rng.random(2000) < expit(2 * features[:, 0] - 1.5)
    spans = np.c_[15.0 * np.flatnonzero(cause) - 2, np.full(cause.sum(), 8)]
    night = fitting.Marked(rises, np.zeros(1000, int), False, spans)
    assert (fitting.examples([night]).marked == cause).all()
    assert fitting.fit([night]).weights[1:] == pytest.approx([2, 0, 0, 0, 0], abs=0.4)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Three made-up nights, one in each format. The heart follows each arousal by 2 s."""
    folder = tmp_path_factory.mktemp("lab")

    def interval_ms(t_s):
        return quiet(t_s) / scoring.surge((t_s - ONSETS_S[0]) % 190, 2, 0.25)

    for seed, name in enumerate("abc"):
        t_s = beats(interval_ms, SECONDS - 60, noise_ms=15, seed=seed)
        np.savetxt(folder / f"{name}.beats.csv", t_s, "%.3f", header="beat_time_s", comments="")
    onsets_s = [20, 210, *ONSETS_S, 2300]
    (folder / "a.stages.csv").write_text(f"onset_s,duration_s,stage\n0,{SECONDS},N2\n")
    write_csv(folder / "a.arousals.csv", onsets_s)
    write_edf(folder / "b.hypnogram.edf", onsets_s)
    write_xml(folder / "c-nsrr.xml", onsets_s)
    return folder


def scored_events(output):
    row = next(
        line for line in output.partition("Event by event")[2].splitlines() if "scored" in line
    )
    _, _, count, f1, _, _, _, lag, _ = row.split("|")
    return int(count), float(f1), float(lag.split()[0])


def test_train_and_evaluate_score_events_and_share_a_file_with_other_tasks(lab, tmp_path, capsys):
    assert [len(marked.spans) for marked in marked_nights([lab]).values()] == [13] * 3
    model = tmp_path / "lab.npz"
    np.savez(model, **model_arrays({"apnea": Trained(load_model().apnea, {"subjects": -1})}))
    for command in ["train", "--out"], ["evaluate", "--model"]:
        main([command[0], str(lab), command[1], str(model)])
        count, f1, lag_s = scored_events(capsys.readouterr().out)
        assert count == 39
        assert f1 > 0.8  # the first comes too early in the night to be found
        assert lag_s == pytest.approx(2, abs=2)
    settings = Settings(model=model)
    assert settings.weights.provenance["apnea"] == {"subjects": -1}
    assert settings.arousal_weights.clear_probability > 0.9
