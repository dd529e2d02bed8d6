"""Labels are read however they were saved, and no word in them is lost in silence."""

import edfio
import numpy as np
import pytest

from somnobeat.devices.errors import InputError
from tools.sleep.labels import NONE, at, read_apnea, read_stages

TABLES = {
    "semicolons": "onset_s;stage\n0,0;W\n30,0;N2\n60,0;N3\n90,0;R\n",
    "empty row": "onset_s,stage\n0,W\n30,N2\n,\n60,N3\n90,R\n,\n",
    "title, and no last line end": "Night 3\nstage\tonset_s\nwake\t0\nlight\t30\ndeep\t60\nR\t90",
    "a word among numbers": "onset_s,stage\n0,W\n30,2\n60,3\n90,5\n",
    "numbers": "onset_s,stage\n0,0\n30,2\n60,3\n90,5\n",
    "our own export": "source,seq,t,time,stage,reason,p_wake\n"
    + "".join(
        f"a,{i},{30.0 * i},,{x},,0.5\n" for i, x in enumerate(["wake", "light", "deep", "rem"])
    ),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("style", TABLES)
def test_tables(style, encoding, tmp_path):
    (path := tmp_path / "a.stages.csv").write_text(TABLES[style], encoding)
    assert read_stages(path).tolist() == [0, 1, 2, 3]


def test_our_own_export_of_apnea(tmp_path):
    (path := tmp_path / "a.apnea.csv").write_text("seq,t,apnea\n1,0.0,false\n2,60.0,true\n")
    assert read_apnea(path).tolist() == [0, 0, 1, 1]


def test_the_codes_of_ucddb(tmp_path):
    (path := tmp_path / "ucddb002_stage.txt").write_text("0\n1\n2\n3\n8\n4\n5\n")
    assert read_stages(path).tolist() == [0, 3, 1, 1, -1, 2, 2]


def hypnogram(folder, words, *others):
    notes = [edfio.EdfAnnotation(30 * i, 30, word) for i, word in enumerate(words)]
    edfio.Edf([], annotations=[*notes, *others]).write(path := folder / "a-Hypnogram.edf")
    return read_stages(path).tolist()


@pytest.mark.parametrize(
    "words",
    [
        ["Wake", "Light", "Deep", "REM"],
        ["Awake", "Light sleep", "Stage 3", "Stage - REM"],
        [f"Sleep stage {stage}" for stage in ("W", "N1/N2", "N3", "R")],
    ],
)
def test_words_in_edf(words, tmp_path, caplog):
    events = [edfio.EdfAnnotation(35, 20, text) for text in ("Arousal", "Movement", "3")]
    assert hypnogram(tmp_path, words, *events) == [0, 1, 2, 3]
    assert not caplog.records


def test_an_unknown_word_is_named(tmp_path, caplog):
    assert hypnogram(tmp_path, ["Wake", "Dozing", "REM"]) == [0, -1, 3]
    assert "'Dozing'" in caplog.text
    with pytest.raises(InputError, match="Sleep stage X"):
        hypnogram(tmp_path, ["Wake", "Sleep stage X"])


def test_epochs_beyond_the_labels_teach_nothing():
    epochs = np.array([-1, 1, 0, 2])
    assert at(np.array([3, 2]), epochs).tolist() == [-1, 2, 3, -1]
    assert at(NONE, epochs).tolist() == [-1] * 4
    rows = at(np.eye(2, dtype=np.float32), epochs, outside=0)
    assert rows.tolist() == [[0, 0], [0, 1], [1, 0], [0, 0]]
    assert rows.dtype == np.float32
