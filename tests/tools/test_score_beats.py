import numpy as np
import pytest

from tests.dsp.beats.signals import ecg, sinus_beats
from tests.wfdb_files import write_ecg, write_notes
from tools.score_beats import main, match


def test_matching_is_one_to_one_within_150_ms():
    found_s = np.array([0.9, 1.1, 2.16, 3.1])
    assert list(match(np.array([1.0, 2.0, 3.0, 3.2]), found_s)) == [0, -1, 3, -1]


def test_the_table_counts_errors_outside_masks(tmp_path, capsys):
    beats_s = sinus_beats(60)[:54]
    write_ecg(tmp_path / "r", ecg(np.delete(beats_s, [10, 31]), 50, 250), 250)
    notes = [(t_s, "N") for t_s in np.delete(beats_s, [20, 21, 32])]
    notes = sorted([*notes, (beats_s[30] - 0.4, "["), (beats_s[33] + 0.4, "]")])
    samples = np.array([round(250 * t_s) for t_s, _ in notes])
    write_notes(tmp_path / "r.atr", samples, [symbol for _, symbol in notes])
    main([str(tmp_path), "--detectors", "default", "--records", "--rate", "130", "--invert"])
    printed = capsys.readouterr().out
    assert f"| default | {200 * 47 / 97:.2f} | 2 | 1 |" in printed
    assert "| r | 2 + 1 |" in printed


def test_a_folder_without_records_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main([str(tmp_path)])
    assert "no .hea" in capsys.readouterr().err
