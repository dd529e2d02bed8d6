"""The examples of docs/python.md, run as they are printed."""

import re

import edfio
import matplotlib
import numpy as np

from somnobeat.devices.simulator import open_simulation
from tests.support import ROOT


def test_the_examples_run(tmp_path, monkeypatch):
    page = (ROOT / "docs/python.md").read_text()
    first, *others = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(first.splitlines()) <= 10
    chunks = open_simulation("sim://?motion=off&hours=0.25&fs=128").chunks()
    ecg = np.concatenate([chunk.samples for chunk in chunks]).astype(float)
    edfio.Edf([edfio.EdfSignal(ecg, 128, label="ECG")]).write(tmp_path / "night.edf")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")

    names = {}
    for example in first, *others:
        exec(example, names)
    names["plt"].close("all")
    assert names["hrv"].hr_bpm.between(40, 110).sum() > 80
    assert names["lorenz"].sleep_level.notna().any()
    assert np.isfinite(names["power"]).mean() > 0.5
    assert {path.name for path in tmp_path.glob("*.png")} == {"night.png", "spectra.png"}
