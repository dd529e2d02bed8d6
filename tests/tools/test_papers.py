import shutil

import numpy as np
import pytest

from tools.papers import staging
from tools.papers.__main__ import STUDIES, main


def first_lines(source, target, count):
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text("".join(source.read_text().splitlines(keepends=True)[:count]))


def test_every_paper_is_redrawn_from_a_small_folder(data, tmp_path, capsys):
    small = tmp_path / "data"
    for name in "ucddb/ucddb025", "ucddb/ucddb019", "slpdb/slp01a", "slpdb/slp66", "apnea-ecg/c01":
        for path in data.glob(f"nights/{name}.*"):
            lines = 3500 if "beats" in path.name else 100
            first_lines(path, small / path.relative_to(data), lines)
    for name in "nights/index.csv", "model-labelled/c01.csv", "strap-nights/04_20231103_RR.csv":
        first_lines(data / name, small / name, 3000)
    (small / "ecg/mitdb").mkdir(parents=True)
    for path in data.glob("ecg/mitdb/10[05].*"):
        shutil.copyfile(path, small / path.relative_to(data))

    main([str(small), "--out", str(tmp_path / "out")])
    page = (tmp_path / "out/index.md").read_text()
    assert "| the paper's MNEO | 22 | 8 |" in capsys.readouterr().out
    assert "4 scored subjects in 4 folds; 1 model-labelled" in page
    for name in STUDIES:
        assert f"({name}.png)" in page
        assert (tmp_path / f"out/{name}.png").stat().st_size > 10_000


def test_a_wrong_folder_gets_one_line(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([str(tmp_path)])
    assert capsys.readouterr().err.count("\n") == 1


def test_the_staging_trial_tells_a_useful_index_from_noise():
    rng = np.random.default_rng(0)

    def night():
        stages = rng.integers(0, 4, 400)
        weak, useful, noise = rng.normal(size=(3, 400, 4)).astype(np.float32)
        hint = np.eye(4)[stages]
        return staging.Examples(
            {"own": weak + hint, "useful": useful + hint, "noise": noise}, stages
        )

    folds = [{f"{fold}{k}": [night()] for k in range(4)} for fold in "abc"]
    without = staging.held_out(folds, [night()], ("own",))
    _, low, _ = staging.gain(without, staging.held_out(folds, [night()], ("own", "useful")))
    assert low > 0.05
    change, _, _ = staging.gain(without, staging.held_out(folds, [night()], ("own", "noise")))
    assert abs(change) < 0.02
