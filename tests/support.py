"""Helpers for tests that need real recordings, system programs or servers."""

import importlib.util
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED_DATA = Path(os.environ.get("SOMNOBEAT_DATA", ROOT.parent / "shared" / "data"))
SOMNOBEAT = [sys.executable, "-m", "somnobeat.stream"]


def require(present, reason):
    """Skip without a prerequisite, except in CI, where a skip would hide a broken set-up."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require_module(name, reason):
    """The module, or without it a skip of the whole test file."""
    if importlib.util.find_spec(name) is None and not os.environ.get("CI"):
        pytest.skip(reason, allow_module_level=True)
    return importlib.import_module(name)


def program(name):
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
    require(path, f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result


class Broker:
    """A mosquitto on loopback that can be stopped and started again on the same port."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self._config = Path(folder) / f"mosquitto-{self.port}.conf"
        # Started as root, mosquitto would become a user that cannot read the test's files.
        user = "user root\n" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
        self._config.write_text(f"{user}listener {self.port} 127.0.0.1\n{settings}\n")

    def start(self):
        command = [program("mosquitto"), "-c", self._config]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_for(self._listening)

    def stop(self):
        self._process.kill()
        self._process.wait()

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
