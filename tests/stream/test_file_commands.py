"""What the commands add to the readers of files."""

import edfio
import numpy as np
import pytest

from somnobeat.devices.files import ReadOptions
from somnobeat.stream.cli import analyze_jobs, app
from somnobeat.stream.pipeline.settings import Settings
from tests.devices.files.samples import Reading, ecg_uv
from tests.devices.files.test_edf import channels
from tests.devices.files.test_watches import health, health_night
from tests.stream.running import endpoint, run


@pytest.mark.parametrize("command", ["analyze", "report", "monitor"])
def test_every_command_takes_the_night(command, tmp_path):
    path = tmp_path / "export.xml"
    path.write_text(health(health_night(1), health_night(3)))
    out = ["--out", str(tmp_path)] if command != "monitor" else []
    assert "night of 2024-03-02" in run(command, path, "--night", "2024-03-02", *out).stderr


def test_analyze_names_another_channel_when_the_first_fails_later(tmp_path):
    ecg = ecg_uv(200, 180).astype(float)
    path = channels(tmp_path, ECG1=ecg * (np.arange(len(ecg)) < 12_000), ECG2=ecg)
    lines = [
        analyze_jobs.work(analyze_jobs.Job([str(path)], tmp_path / "out", options, Settings())).line
        for options in (ReadOptions(), ReadOptions(channel="2"))
    ]
    assert "(--channel could read 2 'ECG2' instead)" in lines[0]
    assert "--channel" not in lines[1]


def test_an_export_keeps_the_voltages_and_the_gaps(tmp_path):
    (tmp_path / "a.dat").write_bytes((1024 - ecg_uv(200)).astype("<i2"))
    (tmp_path / "a.hea").write_text("a 1 200 3200\na.dat 16 -1000(1024)/mV 16 0 0 0 0 II\n")
    (tmp_path / "r.hea").write_text("r/3 1 200\na 3200\n~ 800\na 3200\n")
    run("monitor", tmp_path / "r.hea", "--speed", "inf", "--pub", endpoint(), "--record", tmp_path)
    (night,) = tmp_path.glob("*.night")
    app(["export", str(night), "--out", str(tmp_path)], standalone_mode=False)
    (exported,) = tmp_path.rglob("*.edf")
    np.testing.assert_allclose(edfio.read_edf(exported).signals[0].data[:3200], ecg_uv(200))
    assert Reading(exported).gap_spans.tolist() == [[16, 4]]
