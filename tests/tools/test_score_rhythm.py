import numpy as np

from tests.dsp.sleep.hearts import beat_times, joined
from tools import score_rhythm


def test_each_step_counts_under_its_own_rhythm(tmp_path, capsys):
    assert score_rhythm.main([str(tmp_path)]) == 2
    erratic = np.cumsum(np.random.default_rng(0).uniform(0.45, 0.95, 2600))
    times_s = joined(beat_times(1800), erratic)
    (tmp_path / "a.beats.csv").write_text("beat_time_s\n" + "".join(f"{t:.3f}\n" for t in times_s))
    (tmp_path / "a.rhythm.csv").write_text("onset_s,rhythm\n0,N\n1800,AFIB\n")
    assert score_rhythm.main([str(tmp_path)]) == 0
    fibrillation, normal = (row.split(" | ") for row in capsys.readouterr().out.splitlines()[2:])
    assert normal[:3] == ["| N", "0.5", "0.0%"]
    assert float(fibrillation[2].rstrip("%")) > 85
