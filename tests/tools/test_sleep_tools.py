import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from somnobeat.devices.files import open_recording
from somnobeat.dsp.sleep.context import FEATURES
from somnobeat.dsp.sleep.model import load_model
from somnobeat.dsp.stages import STAGES
from somnobeat.stream.pipeline import analysis
from tests.dsp.sleep.hearts import beat_times
from tests.support import require_module
from tools.nights import Night, find_nights
from tools.sleep import cache, conditions, examples, scores
from tools.sleep.recipes import RECIPES

torch = require_module("torch", "training needs PyTorch: run `make train-extra`")
from tools import evaluate, train  # noqa: E402
from tools.sleep import fitting, folds, learners, pool  # noqa: E402

SMALL = ["--members", "1", "--steps", "30"]


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """Four made-up nights: a fast heart is wake, a slow one light sleep, a swinging one apnea."""
    folder = tmp_path_factory.mktemp("nights")
    for i in range(4):
        awake = beat_times(600, rr_s=0.7 + 0.01 * i, ripple=0.02)
        quiet = awake[-1] + beat_times(601, rr_s=1 + 0.01 * i)[1:] - 0.3
        apneic = quiet[-1] + beat_times(610, rr_s=1 + 0.01 * i, swing=0.15)[1:] - 0.3
        files = {
            "beats": ["beat_time_s", *(f"{t:.3f}" for t in np.r_[awake, quiet, apneic])],
            "stages": ["onset_s,duration_s,stage", "0,600,W", "600,1200,N2"],
            "apnea": ["onset_s,duration_s,apnea", "0,1200,0", "1200,600,1"],
        }
        for kind, lines in files.items():
            (folder / f"n{i}.{kind}.csv").write_text("\n".join(lines) + "\n")
    return folder


@pytest.fixture
def run(tmp_path):
    return lambda tool, *words: tool.main([*map(str, words), "--cache", str(tmp_path / "cache")])


def test_shipped_inference_equals_torch():
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    sizes = {"width": 12, "memory": 7, "temperature": 1.3, "lean": (0, 0, 0, 1)}
    recipe = replace(RECIPES[0], inputs=FEATURES[::2], **sizes)
    features = rng.normal(1, 3, (200, len(FEATURES))).astype(np.float32)
    features[rng.random(features.shape) < 0.1] = np.nan
    scaler = pool.Scaler.fit(features[:20, ::2] / 2)  # so narrow that some values are clipped
    members = [learners.Member(recipe).eval() for _ in range(3)]
    trend_members = [learners.TrendMember(recipe).eval() for _ in range(2)]

    scaled = scaler(features[:, ::2])
    with torch.no_grad():
        recurrent = torch.cat([m(torch.from_numpy(scaled)[None]) for m in members]).mean(dim=0)
        trend = torch.stack([m(torch.from_numpy(pool.trends(scaled))) for m in trend_members])
    both = torch.lerp(recurrent, trend.mean(dim=0), recipe.trend_share) / recipe.temperature
    mixed = torch.lerp(both[:, examples.SCORED], both[:, examples.GUESSED], 0.3)
    expected = (mixed + torch.tensor(recipe.lean)).softmax(dim=1).numpy()

    network = fitting.export(members, trend_members, scaler, recipe, guess_share=0.3)
    state = network.new_state()
    found = np.vstack([network.push(row[None], state) for row in features])
    assert found == pytest.approx(expected, abs=1e-5)


def test_training_learns_and_repeats_itself_for_a_seed(nights, tmp_path, run):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert run(train, nights, "--out", tmp_path / name, "--seed", seed, *SMALL) == 0
    a, b, c = (load_model(tmp_path / name) for name in "abc")
    assert all(map(np.array_equal, a.stages, b.stages, strict=True))
    assert not np.array_equal(a.stages.dense, c.stages.dense)
    assert a.provenance["rate_stages"]["nights"] == {nights.name: 4}

    assert run(evaluate, nights, "--model", tmp_path / "a", "--json", tmp_path / "a.json") == 0
    figures = json.loads((tmp_path / "a.json").read_text())
    assert figures["stages from beats"]["kappa"] > 0.8
    assert figures["apnea"]["accuracy"] > 0.85


def test_cross_validation_with_every_trial_and_output(nights, tmp_path, run, capsys):
    outputs = ["--json", tmp_path / "f.json", "--plot", tmp_path / "f.png", "--save", tmp_path]
    assert (
        run(evaluate, nights, "--folds", 2, "--task", "stages", "--trials", *SMALL, *outputs) == 0
    )
    figures = json.loads((tmp_path / "f.json").read_text())
    assert list(figures) == ["stages from beats"]  # the shipped apnea model is not held out
    assert figures["stages from beats"]["epochs"] == 240
    for trial in ("early", "holes", "ecg"):
        assert figures["stages from beats"][conditions.TRIALS[trial]]["kappa"] > 0.5
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / nights.name / "n0.model.csv").read_text().startswith("onset_s,stage\n0,wake")
    assert "kappa_time_only" in capsys.readouterr().out


@pytest.fixture(scope="module")
def guessed(nights, tmp_path_factory):
    """The same nights without their hypnograms, and probabilities in their place."""
    top = tmp_path_factory.mktemp("guessed")
    shutil.copytree(nights, top / "nights", ignore=shutil.ignore_patterns("*stages*", "*apnea*"))
    rows = [f"{30 * i},{'.9,.1' if i < 20 else '.1,.9'},0,0\n" for i in range(60)]
    (top / "guesses").mkdir()
    for i in range(4):
        header = "onset_s,p_wake,p_light,p_deep,p_rem\n"
        (top / "guesses" / f"n{i}.csv").write_text(header + "".join(rows))
    return top


def test_probabilities_teach_but_are_never_scored_against(nights, guessed, tmp_path, run):
    words = [guessed / "nights", "--probabilities", guessed / "guesses", "--task", "stages", *SMALL]
    model, figures = tmp_path / "m.npz", tmp_path / "f.json"
    assert run(train, *words, "--out", model) == 0
    assert load_model(model).provenance["stages"]["model_labelled"] == {"nights": 4}
    assert run(evaluate, nights, "--model", model, "--json", figures) == 0
    assert json.loads(figures.read_text())["stages from beats"]["kappa"] > 0.8
    assert run(evaluate, *words, "--model", model, "--json", figures) == 0
    assert list(json.loads(figures.read_text())) == ["without labels, nights"]


def test_a_day_teaches_and_is_scored_by_its_clock(nights, tmp_path, run, capsys):
    """Each is awake for ten minutes: up to 20 h in one, and before 01 h in the other."""
    (tmp_path / "days").mkdir()
    for name in ("n0", "n1"):
        shutil.copy(nights / f"{name}.beats.csv", tmp_path / "days" / f"day-{name}.csv")
    (tmp_path / "days" / "index.csv").write_text("record,start_clock\nday-n0,19:50\nday-n1,00:45\n")
    days = ["--days", tmp_path / "days"]
    assert run(train, nights, *days, "--out", tmp_path / "m", "--task", "stages", *SMALL) == 0
    assert load_model(tmp_path / "m").provenance["stages"]["nights"]["days"] == 2
    outputs = ["--model", tmp_path / "m", "--json", tmp_path / "f.json"]
    assert run(evaluate, nights, *days, *outputs, "--task", "stages") == 0
    figures = json.loads((tmp_path / "f.json").read_text())["days from beats"]
    assert figures["asleep_by_day"] < 0.2 < 0.8 < figures["asleep_by_night"]
    assert "| Days from beats: asleep from 12 to 20 h |" in capsys.readouterr().out


def test_no_fold_trains_on_a_subject_that_it_tests(monkeypatch, tmp_path):
    all_nights = [Night(f"n{i}", "set", f"s{i % 7}", tmp_path) for i in range(20)]
    taught = []
    monkeypatch.setattr(folds, "train", lambda nights, *_: taught.append(nights))
    tested = [fold for *_, fold in folds.held_out(all_nights, [None], None, 3, 0)]
    assert sorted(n.name for fold in tested for n in fold) == sorted(n.name for n in all_nights)
    for fold, rest in zip(tested, taught, strict=True):
        assert not {n.subject for n in fold} & {n.subject for n in rest}
        assert len(fold) + len(rest) == 20


def test_a_bad_night_is_skipped_and_bad_input_is_one_line(nights, tmp_path, run, capsys, caplog):
    own = shutil.copytree(nights, tmp_path / "own")
    (own / "n1.beats.csv").write_text("")
    assert run(train, own, "--out", tmp_path / "m", "--task", "apnea", *SMALL) == 0
    assert "n1 is skipped" in caplog.text
    assert load_model(tmp_path / "m").provenance["apnea"]["subjects"] == 3
    for tool, *words in (
        (train, tmp_path / "nowhere", "--out", tmp_path / "m"),
        (train, tmp_path / "cache", "--out", tmp_path / "m"),
        (train, nights, "--out", tmp_path),
        (evaluate, nights, "--model", own / "n0.beats.csv"),
        (evaluate, nights, "--folds", 5),
    ):
        capsys.readouterr()
        assert run(tool, *words) == 2
        assert capsys.readouterr().err.count("\n") == 1
    assert load_model(tmp_path / "m").provenance["apnea"]["subjects"] == 3


def test_the_cache_is_used_until_the_recording_changes(nights, tmp_path, monkeypatch):
    night = find_nights([shutil.copytree(nights, tmp_path / "own")])[0]
    tables = cache.Cache(tmp_path / "cache")
    first = tables.table(night)
    with monkeypatch.context() as patch:
        patch.delattr(Night, "steps")
        assert np.array_equal(tables.table(night).measures, first.measures, equal_nan=True)
    night.recording.write_text("\n".join(night.recording.read_text().splitlines()[:1000]) + "\n")
    assert len(tables.table(night).t_s) < len(first.t_s)


@pytest.mark.parametrize(
    "condition",
    [
        "faster",
        "slower",
        "younger",
        "early",
        "holes",
        "ecg",
        "tense",
        "varied1",
        "device1",
        "patchy",
    ],
)
def test_an_altered_night_stays_in_step_with_its_labels(nights, tmp_path, condition):
    table = cache.Cache(tmp_path).table(find_nights([nights])[0], condition)
    level = table.measures[:, 0]
    assert table.known[1:].all()
    assert table.epochs[np.argmax(level > np.mean([level.min(), level.max()]))] in (19, 20)


def test_holes_take_a_fifth_of_the_beats():
    t_s = np.arange(20000.0)
    chunks = conditions.alter(
        conditions.Series(t_s, np.full(20000, 1e3), True), None, "holes"
    ).chunks
    assert sum(len(getattr(chunk, "times_s", ())) for chunk in chunks) == 16000


def test_kappa_equals_scikit_learn_with_unknown_as_wrong():
    rng = np.random.default_rng(0)
    scored = rng.integers(-1, 4, 500)
    said = np.where(rng.random(500) < 0.5, scored.clip(0), rng.integers(0, 5, 500))
    expected = cohen_kappa_score(scored[scored >= 0], said[scored >= 0])
    assert scores.kappa(scores.confusion(scored, said)) == pytest.approx(expected)


def test_calibration_error_of_a_worked_example():
    confidence, right = np.array([0.95, 0.95, 0.55, 0.55]), np.array([1, 0, 1, 1])
    assert scores.calibration_error(confidence, right) == pytest.approx(0.45)


@pytest.mark.parametrize("name", ["slp01a", "w3509524"])
def test_evaluation_sees_the_stages_that_users_get(data, tmp_path, name):
    (night,) = (night for night in find_nights([data / "nights"]) if night.name == name)
    outcome = scores.predict(load_model(), night, cache.Cache(tmp_path).table(night))
    batches = analysis.events(open_recording([night.recording]))
    published = [event.stage for batch in batches for event in batch if event.type == "stage"]
    assert [(*STAGES, "unknown")[i] for i in outcome.stages[: len(published)]] == published
    assert scores.pooled_kappa([outcome]) > 0.35  # a training night: this only shows sound weights


def test_the_median_healthy_strap_night_is_believable(data, tmp_path, run):
    assert run(evaluate, data / "strap-nights", "--json", tmp_path / "f.json") == 0
    (figures,) = json.loads((tmp_path / "f.json").read_text()).values()
    assert figures.pop("nights") == 12  # training nights: this only shows sound weights
    night = {name: spread["median"] for name, spread in figures.items()}
    assert night["unknown"] < 0.05
    assert 0.75 <= night["asleep"] <= 0.97
    assert 0.12 <= night["rem_of_sleep"] <= 0.30
    assert 0.10 <= night["deep_of_sleep"] <= 0.30
    assert night["deep_time"] < 0.5 < night["rem_time"]
    assert night["apnea_min_per_h"] < 5
