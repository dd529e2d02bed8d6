"""Child processes on a core of their own."""

import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

SOMNOBEAT = [sys.executable, "-m", "somnobeat.stream"]
_MEASURED_CORE, *_OTHER_CORES = sorted(os.sched_getaffinity(0))


def on_measured_core() -> None:
    os.sched_setaffinity(0, {_MEASURED_CORE})


def off_measured_core() -> None:
    os.sched_setaffinity(0, _OTHER_CORES or {_MEASURED_CORE})


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def broker() -> Iterator[int]:
    """Without a configuration, mosquitto listens on loopback alone."""
    port = free_port()
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    with subprocess.Popen([program, "-p", str(port)], stderr=subprocess.DEVNULL) as process:
        try:
            yield port
        finally:
            process.kill()


@contextmanager
def monitor(*args: str) -> Iterator[subprocess.Popen[bytes]]:
    """Yields once it is ready for samples."""
    command = [*SOMNOBEAT, "monitor", *args]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, preexec_fn=on_measured_core
    ) as process:
        assert process.stderr
        said = b""
        while b"Publishing" not in said:
            if not (line := process.stderr.readline()):
                raise SystemExit(f"the monitor did not start: {said.decode()}")
            said += line
        try:
            yield process
        finally:
            process.kill()
            sys.stderr.buffer.write(process.stderr.read())
