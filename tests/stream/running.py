"""Somnobeat's commands as child processes."""

import json
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support import SOMNOBEAT, free_port, wait_for


def endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def run(*args, **options):
    command = [*SOMNOBEAT, *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)


def refusal(*args, **options):
    """The one line with which a command turns down bad input."""
    result = run(*args, **options)
    lines = [line for line in result.stderr.splitlines() if not line.startswith("First run")]
    assert result.returncode == 2, result.stderr
    assert len(lines) == 1, result.stderr
    return lines[0]


def analyzed(source, folder, *flags):
    result = run("analyze", source, "--out", folder, *flags)
    assert result.returncode == 0, result.stderr
    (path,) = Path(folder).glob("*/events.jsonl")
    return [json.loads(line) for line in path.read_text().splitlines()]


@contextmanager
def started(*args, stdout=subprocess.DEVNULL):
    """A monitor or proxy that is ready. `process.errors()` is its standard error so far."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "stderr"
        with log.open("w") as file:
            process = subprocess.Popen([*SOMNOBEAT, *map(str, args)], stdout=stdout, stderr=file)
        process.errors = log.read_text
        with process:
            try:
                wait_for(lambda: process.poll() is not None or "Publishing" in log.read_text(), 200)
                assert "Publishing" in log.read_text(), log.read_text()
                yield process
            finally:
                process.kill()
        assert "Traceback" not in log.read_text()


def stop(process, number=signal.SIGINT):
    process.send_signal(number)
    return process.wait(60)


def until_ended(subscriber, n_beds=1):
    """Everything but statuses, until each bed has ended."""
    events = []
    while n_beds:
        event = subscriber.get(60)
        assert event is not None, "no event for a minute"
        if event.type == "status":
            n_beds -= event.state == "ended"
        else:
            events.append(event)
    return events
