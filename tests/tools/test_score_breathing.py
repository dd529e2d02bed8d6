import numpy as np
import pytest

from somnobeat.devices.files import open_recording
from somnobeat.stream.pipeline import analysis
from tests.dsp.breathing.sleepers import beats, breathing, rates, strap, wave
from tests.wfdb_files import write_ecg
from tools.score_breathing import main, marked_rate, record_errors, shares_pct


def test_the_marked_rate_uses_the_last_minute():
    breaths_s = np.array([1.0, 2, 20, 24, 30, 71])
    assert marked_rate(breaths_s, 70) == pytest.approx(12)
    assert np.isnan(marked_rate(breaths_s, 100))


def test_no_answer_counts_as_wrong():
    assert shares_pct(np.array([0.5, -2.0, 1.0, 2.1, np.nan])) == (80, 60, 75)


def test_the_tables(tmp_path, capsys):
    beats_s = beats(120, 60, wave(15))
    signal = strap(beats_s, wave(15))
    for name, breath_s in [("a", 4), ("b", 3)]:
        write_ecg(tmp_path / name, signal, 130)
        np.savetxt(tmp_path / f"{name}.breaths.csv", np.arange(0, 120, breath_s), header="s")
    (tmp_path / "nights").mkdir()
    np.savetxt(tmp_path / "nights/n.csv", 1000 * np.diff(beats_s), "%d", header="rr", comments="")
    main([str(tmp_path), str(tmp_path / "nights"), "--records"])
    printed = capsys.readouterr().out
    assert "| a | 7 | 100.0 | 100.0 | 100.0 |" in printed
    assert "| all | 14 | 100.0 | 50.0 | 50.0 |" in printed
    assert "| 100.0 |\n" in printed.split("## nights")[1]

    (tmp_path / "b.breaths.csv").unlink()
    with pytest.raises(SystemExit):
        main([str(tmp_path)])
    assert "add b.breaths.csv" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{}, {"fs_hz": 130, "invert": True}])
def test_accuracy_on_marked_breaths(data, options):
    errors = [record_errors(path, **options) for path in (data / "breathing").glob("*.hea")]
    _, right_pct, right_of_answered_pct = shares_pct(np.concatenate(errors))
    assert right_pct >= 85 and right_of_answered_pct >= 93


def test_a_strap_night_gives_plausible_rates(data):
    batches = analysis.events(open_recording([data / "strap-nights/05_20231104_RR.csv"]))
    found = rates(breathing(event for batch in batches for event in batch))
    answers = found[np.isfinite(found)]
    assert len(answers) > 0.6 * len(found)
    assert np.mean((answers >= 10) & (answers <= 22)) > 0.97
