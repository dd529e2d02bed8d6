"""The package as a whole: its public names, and what a user gets who installs it."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest

from tests.stream.running import analyzed
from tests.support import ROOT

LAYERS = ("dsp", "devices", "stream")


RELEASED = {
    "somnobeat.stream": "Apnea Arousal Beat Event Gap Hrv Lorenz Missed Pipeline Quality Sleep "
    "Stage Status Subscriber UPattern Breathing Motion Spectrum analyze",
    "somnobeat.stream.events": "Beat Event EVENT_TYPES decode decode_lines encode json_schema",
    "somnobeat.stream.pipeline": "Pipeline",
    "somnobeat.stream.subscriber": "Missed Subscriber",
    "somnobeat.devices": "Beats Chunk Ecg Gap HeartRate Idle InputError LiveSource Origin Sink "
    "Status Acceleration chunks",
    "somnobeat.devices.live": "AccelerationSamples Device Intervals LeadOff LinkError Pulse "
    "Samples",
    "somnobeat.dsp": "apen arousal_features lorenz mneo neo pd2 r_peaks rel_en tvar_bands "
    "tvar_spectra u_patterns",
    "somnobeat.devices.chunks": "Beats Chunk Ecg Gap HeartRate Idle Origin Status extent_s",
    "somnobeat.dsp.beats": "BeatTracker DETECTORS",
}


@pytest.mark.parametrize("path", RELEASED)
def test_released_names_can_be_imported(path):
    """In a new process, where no other import can have supplied them."""
    uses = "".join(f"; {path}.{name}" for name in RELEASED[path].split())
    subprocess.run([sys.executable, "-c", f"import {path}{uses}"], check=True)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    for name in (*LAYERS, "pyproject.toml", "README.md", "LICENSE"):
        copy = shutil.copytree if name in LAYERS else shutil.copy
        copy(ROOT / name, folder / name)
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=folder, check=True, capture_output=True)
    return next((folder / "dist").glob("*.whl"))


def test_the_wheel_holds_every_file_under_one_name(wheel):
    sources = {
        f"somnobeat/{path.relative_to(ROOT).as_posix()}"
        for layer in LAYERS
        for path in (ROOT / layer).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == sources


def test_a_read_only_install_gives_the_same_events(wheel, tmp_path):
    venv.create(tmp_path / "env")
    site = next((tmp_path / "env").glob("lib/*/site-packages"))
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    # Root ignores permissions, but nobody can make a cache folder where a file has its name.
    for folder in {path.parent for path in site.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "stream.py").write_text("raise ImportError('the user's own file')")

    night = "sim://?hours=1&fs=130"
    command = [tmp_path / "env/bin/python", "-m", "somnobeat.stream", "analyze", night]
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    first, second = (
        subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        for _ in range(2)
    )
    assert first.returncode == second.returncode == 0, first.stderr
    assert "compiling" in first.stderr
    assert "compiling" not in second.stderr
    analyzed(night, tmp_path / "checkout")
    for name in ("events.jsonl", "summary.json"):
        installed, checkout = (tmp_path / side / "sim" / name for side in ("results", "checkout"))
        assert installed.read_bytes() == checkout.read_bytes()
