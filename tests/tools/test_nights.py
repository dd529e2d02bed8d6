import edfio
import numpy as np
import pytest

from somnobeat.devices.errors import InputError
from tests.wfdb_files import write_notes
from tools.nights import find_days, find_nights, with_probabilities
from tools.sleep.labels import read_apnea, read_stages

STAGES = [0, 0, 1, -1, 2, 2, 3]
EDF_NOTES = [
    edfio.EdfAnnotation(0, 60, "Sleep stage W"),
    edfio.EdfAnnotation(10, None, "Lights off"),
    edfio.EdfAnnotation(60, None, "Sleep stage N2"),
    edfio.EdfAnnotation(90, 30, "Sleep stage ?"),
    edfio.EdfAnnotation(120, 60, "Sleep stage 4"),
    edfio.EdfAnnotation(180, 30, "Sleep stage R"),
]


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


def test_csv(tmp_path):
    text = "\ufeffOnset_s, Stage\n0,W\n30,wake\n60,N1\n120,N3\n150,4\n180,REM\n"
    write(tmp_path, {"a.stages.csv": text, "a.apnea.csv": "onset_s,apnea\n0,0\n120,1\n"})
    assert read_stages(tmp_path / "a.stages.csv").tolist() == STAGES
    assert read_apnea(tmp_path / "a.apnea.csv").tolist() == [0, 0, -1, -1, 1, 1]


def test_wfdb(tmp_path):
    notes = ["W", "W LA", "2 OA X", "MT", "3", "4", "R H"]
    samples = np.maximum(np.arange(7) * 7500, 1)  # the first note stands at sample 1
    write_notes(tmp_path / "a.st", samples, ['"'] * 7, notes=notes, fs=250)
    write_notes(tmp_path / "a.apn", [0, 6000], ["N", "A"], fs=100)
    assert read_stages(tmp_path / "a.st").tolist() == STAGES
    assert read_apnea(tmp_path / "a.apn").tolist() == [0, 0, 1, 1]


def test_edf_annotations_inside_or_beside_the_recording(tmp_path):
    ecg = edfio.EdfSignal(np.sin(np.arange(21000)), 100, label="ECG")
    edfio.Edf([ecg], annotations=EDF_NOTES).write(tmp_path / "a.edf")
    edfio.Edf([ecg]).write(tmp_path / "b-PSG.edf")
    edfio.Edf([], annotations=EDF_NOTES).write(tmp_path / "b-Hypnogram.edf")
    edfio.Edf([ecg]).write(tmp_path / "unscored.edf")
    found = {night.name: night.stages().tolist() for night in find_nights([tmp_path])}
    assert found == {"a": STAGES, "b": STAGES}


def test_nsrr_xml_in_a_tree_of_its_own(tmp_path):
    events = [
        ("", "Recording Start Time", 0, 210),
        ("Stages|Stages", "Wake|0", 0, 60),
        ("Stages|Stages", "Stage 1 sleep|1", 60, 30),
        ("Respiratory|Respiratory", "Hypopnea|Hypopnea", 70, 20),
        ("Stages|Stages", "Unscored|9", 90, 30),
        ("Stages|Stages", "Stage 3 sleep|3", 120, 60),
        ("Stages|Stages", "REM sleep|5", 180, 30),
    ]
    body = "".join(
        f"<ScoredEvent><EventType>{kind}</EventType><EventConcept>{concept}</EventConcept>"
        f"<Start>{start}.0</Start><Duration>{duration}.0</Duration></ScoredEvent>"
        for kind, concept, start, duration in events
    )
    xml = f"<PSGAnnotation><ScoredEvents>{body}</ScoredEvents></PSGAnnotation>"
    files = {"annotations-events-nsrr/s-1-nsrr.xml": xml, "edfs/s-1.edf": ""}
    write(tmp_path, files | {"annotations-events-profusion/s-1-profusion.xml": "<a/>"})
    (night,) = find_nights([tmp_path])
    assert (night.recording.name, night.stages().tolist()) == ("s-1.edf", STAGES)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.csv", "time,stage\n0,W\n", "onset_s"),
        ("a.csv", "onset_s,stage\n0,dozing\n", "'dozing'"),
        ("a.csv", "onset_s,stage\n1700000000,W\n", "seconds from the start"),
        ("a.csv", "onset_s,stage\nnan,W\n", "seconds from the start"),
        ("a.csv", "onset_s,stage\n", "nothing"),
        ("a.xml", "<PSGAnnotation><Scored", "a.xml"),
        ("a.edf", "junk", "a.edf"),
        ("a.st", "junk!", "a.st"),
    ],
)
def test_bad_labels_are_refused_clearly(tmp_path, name, text, words):
    write(tmp_path, {name: text})
    with pytest.raises(InputError, match=words):
        read_stages(tmp_path / name)


def test_subjects_come_from_the_index_and_namesakes_keep_their_own_labels(tmp_path):
    names = ["x/a.beats.csv", "x/a.stages.csv", "x/a.marks.csv", "x/b.hr.csv", "x/b.stages.csv"]
    write(tmp_path, dict.fromkeys([*names, "y/a.beats.csv"], ""))
    write(tmp_path, {"index.csv": "dataset,record,subject,ahi\nx,a,s1,12\nx,b,s1,\n"})
    a, b, other = find_nights([tmp_path], unlabelled=True)
    assert (a.subject, a.ahi, b.subject) == ("s1", 12, "s1")
    assert (other.dataset, other.subject, other.stage_file) == ("y", "y/a", None)
    assert [night.subject for night in find_nights([tmp_path, tmp_path / "x"])] == ["s1", "s1"]


HEADER = "onset_s,p_wake,p_light,p_deep,p_rem\n"


def test_probabilities_and_subjects_are_found_by_the_whole_file_name_too(tmp_path):
    write(tmp_path, {"x/a_RR.csv": "", "x/b.csv": "", "x/index.csv": "record,subject\na_RR,s1\n"})
    write(tmp_path, {"p/a_RR.csv": HEADER + "30,0.49,0.49,0,0\n90,0,0,0,1\n"})
    a, b = with_probabilities(find_nights([tmp_path], unlabelled=True), tmp_path / "p")
    assert a.probabilities().tolist() == [[0] * 4, [0.5, 0.5, 0, 0], [0] * 4, [0, 0, 0, 1]]
    assert (a.subject, b.probability_file) == ("s1", None)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"p/a.csv": "onset_s,stage\n0,W\n"}, "p_wake"),
        ({"p/a.csv": HEADER}, "no rows"),
        ({"p/a.csv": HEADER + "0,80,20,0,0\n"}, "add up to 1"),
        ({"p/a.csv": HEADER + "0,nan,1,0,0\n"}, "add up to 1"),
        ({"p/a.csv": HEADER + "1700000000,1,0,0,0\n"}, "seconds from the start"),
        ({"p/other.csv": HEADER}, "no probabilities"),
        ({"p/a.csv": HEADER, "x/y/a.csv": ""}, "fits 2 recordings"),
    ],
)
def test_bad_probabilities_are_refused_clearly(tmp_path, files, words):
    write(tmp_path, {"x/a.csv": ""} | files)
    nights = find_nights([tmp_path / "x"], unlabelled=True)
    with pytest.raises(InputError, match=words):
        with_probabilities(nights, tmp_path / "p")[0].probabilities()


def test_a_day_needs_its_clock_which_runs_past_midnight(tmp_path):
    write(tmp_path, {"x/a.csv": "", "x/index.csv": "record,start_clock\na,23:30\n", "y/b.csv": ""})
    (day,) = find_days(tmp_path / "x")
    assert np.flatnonzero(day.between((1, 5), np.arange(2880)))[[0, -1]].tolist() == [180, 659]
    with pytest.raises(InputError, match="start_clock"):
        find_days(tmp_path / "y")


def test_physionet_folders_as_published(tmp_path):
    names = ["a01.hea", "a01.apn", "a01r.hea", "a01r.apn", "a01er.hea", "a01er.apn"]
    write(tmp_path, dict.fromkeys([*names, "u2.rec", "u2_stage.txt", "u2.arousals.csv"], ""))
    assert [night.name for night in find_nights([tmp_path], unlabelled=True)] == ["a01", "u2"]
