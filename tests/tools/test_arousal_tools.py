import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import expit

from somnobeat.devices.errors import InputError
from somnobeat.dsp.patterns.arousal_features import CHAIN
from somnobeat.dsp.patterns.arousal_finder import Rise
from somnobeat.dsp.patterns.arousal_model import load_arousal_model
from somnobeat.dsp.patterns.arousals import Arousal
from tools.arousals import fitting, ranking, scoring
from tools.arousals.__main__ import main
from tools.arousals.marks import marked_nights
from tools.nights import Night
from tools.sleep.scores import kappa


def test_ranking_and_statistics_on_known_distributions():
    rng, count = np.random.default_rng(0), 6000
    aroused, subject = rng.random(count) < 0.5, np.arange(count) % 6
    strong, weak, useless = rng.normal(size=(3, count)) + np.outer([1.2, 0.5, 0], aroused)
    copy = strong + 0.4 * rng.normal(size=count)
    x = np.c_[useless, 1e6 * weak, copy, strong, np.ones(count)]
    assert ranking.rank(x, aroused) == [3, 1, 0]
    assert ranking.mahalanobis(x[:, [3]], aroused) == pytest.approx(1.2, abs=0.07)
    assert ranking.mahalanobis(x[:, [3, 1]], aroused) == pytest.approx(1.3, abs=0.07)
    for columns, distance in ([3], 1.2), ([3, 1], 1.3):
        expected = count * np.log(1 + distance**2 / 4)
        assert ranking.manova_chi2(x[:, columns], aroused) == pytest.approx(expected, rel=0.1)
    mixed = ranking.mixed_model(10 * (strong + subject), aroused, subject)
    assert mixed.wald_label == pytest.approx(count * 1.2**2 / 4, rel=0.1)
    assert mixed.within_subjects == pytest.approx(100, rel=0.05)


def marked_night(count=4000):
    """Two rises an epoch, of which only the first feature matters, with a slope of 2."""
    rng = np.random.default_rng(0)
    features = rng.normal(size=(count, 5))
    rises = [
        Rise(15.0 * i, 15.0 * i + 5, 1000, 900, 1, tuple(row), rng.integers(0, 10, CHAIN))
        for i, row in enumerate(features)
    ]
    cause = (rng.random(count) < expit(2 * features[:, 0] - 1.5)).reshape(-1, 2).any(axis=1)
    chance = np.where(cause, 1 - fitting.MISSED_MARKS, fitting.STRAY_MARKS)
    return fitting.Marked(rises, (rng.random(count // 2) < chance).astype(int), False)


def test_fit_recovers_what_caused_the_marks():
    model = fitting.fit([marked_night()])
    assert model.weights[1:] == pytest.approx([1.7, 0, 0, 0, 0], abs=0.3)


def test_loss_gradient():
    data, logits = fitting.examples([marked_night(40)]), np.linspace(-3, 3, 40)
    numeric = approx_fprime(logits, lambda z: fitting.loss(z, data)[0])
    assert fitting.loss(logits, data)[1] == pytest.approx(numeric, abs=1e-5)


def test_fit_needs_both_classes():
    night = marked_night(40)
    with pytest.raises(InputError, match="with and without"):
        fitting.fit([night._replace(marks=0 * night.marks)])


def test_folds_never_train_on_a_tested_subject():
    marked = marked_night(40)
    nights = {Night(f"n{i}", "lab", f"s{i // 2}", Path()): marked for i in range(26)}
    folds = list(scoring.folds(nights))
    assert sorted(n.name for _, tested in folds for n in tested) == sorted(n.name for n in nights)
    for training, tested in folds:
        assert not {n.subject for n in training} & {n.subject for n in tested}


def test_an_epoch_counts_by_the_onset_and_only_if_scored():
    found = [Arousal(t_s, 20, 0.5, 10) for t_s in (29, 61, 75, 95)]
    assert scoring.confusion(np.array([1, 1, 0, -1, 0]), found).tolist() == [[1, 1], [1, 1]]


def test_the_shipped_model_keeps_its_agreement(data):
    """On its own training nights: a guard against weights that no longer suit the features."""
    matrices = [
        scoring.confusion(marked.marks, scoring.detect(night.steps(), night.stages(), None))
        for night, marked in marked_nights([data / "nights" / "slpdb"]).items()
    ]
    assert kappa(np.sum(matrices, axis=0)) > 0.34


@pytest.fixture
def folder(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "slp01a", "slp02a", "slp66":
        for path in (data / "nights" / "slpdb").glob(f"{name}.*"):
            shutil.copyfile(path, tmp_path / path.name)
    return tmp_path


def test_train_command(folder, capsys):
    saved = folder / "saved" / folder.name
    saved.mkdir(parents=True)
    for path in folder.glob("*.stages.csv"):
        shutil.copyfile(path, saved / path.name.replace("stages", "model"))
    main(["train", str(folder), "--out", "model.npz", "--stages", str(saved.parent)])
    scored, _, given = capsys.readouterr().out.splitlines()[2:]
    assert scored.startswith("| scored | 804 |")
    assert given == scored.replace("scored", "given")
    assert load_arousal_model(folder / "model.npz").weights[1] > 0.3


def test_rank_command(folder, capsys):
    main(["rank", str(folder), "--step", "30"])
    out = capsys.readouterr().out
    distances = [float(line.split("|")[3]) for line in out.splitlines()[4:24]]
    assert distances == sorted(distances, reverse=True)
    assert float(out.split("pooled: MD ")[1].split(",")[0]) > distances[0] > 0.3


def test_onsets_command(folder, capsys):
    main(["onsets", str(folder)])
    assert capsys.readouterr().out.startswith("light sleep: of 30, ")


def test_a_healthy_strap_night_has_a_plausible_rate(data, capsys):
    main(["rates", str(data / "strap-nights" / "04_20231103_RR.csv")])
    assert 5 <= float(capsys.readouterr().out.splitlines()[2].split("|")[2]) <= 30


def test_bad_marks_get_one_line(folder, capsys):
    (folder / "slp66.marks.csv").write_text("onset_s,arousal\n30,yes\n")
    with pytest.raises(SystemExit, match="2"):
        main(["train", str(folder)])
    assert capsys.readouterr().err.endswith("give numbers under onset_s and arousal\n")
