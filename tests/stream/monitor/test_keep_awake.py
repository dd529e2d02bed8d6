import threading
import time

import pytest
import wakepy

from somnobeat.devices.live.clock import suspend_proof_clock
from somnobeat.stream.monitor import keep_awake
from tests.support import wait_for


def test_the_computer_is_kept_awake_until_the_monitor_stops(monkeypatch):
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "1")
    with keep_awake.staying_awake():
        wait_for(lambda: any(mode.active for mode in wakepy.global_modes()))
    wait_for(lambda: not wakepy.modecount())


def test_a_refusal_is_one_warning(monkeypatch, caplog):
    monkeypatch.setenv("WAKEPY_FORCE_FAILURE", "1")
    monkeypatch.setenv("XDG_CURRENT_DESKTOP", "GNOME")
    monkeypatch.setattr(keep_awake, "_WARN_AFTER_S", 0)
    with keep_awake.staying_awake():
        wait_for(lambda: caplog.records)
    (message,) = caplog.messages
    assert "awake" in message


def test_a_system_that_never_answers_holds_nothing_up(monkeypatch):
    asked, answer = threading.Event(), threading.Event()
    monkeypatch.setattr(wakepy.keep, "running", lambda **_: (asked.set(), answer.wait()))
    monkeypatch.setattr(keep_awake, "_RELEASE_S", 0)
    with keep_awake.staying_awake():
        assert asked.wait(60)
    answer.set()


@pytest.mark.parametrize(
    ("platform", "counting"),
    [
        ("linux", "CLOCK_BOOTTIME"),
        ("darwin", "CLOCK_MONOTONIC"),
        ("win32", "monotonic"),
        ("freebsd14", "time"),
    ],
)
def test_the_clock_counts_a_suspend(platform, counting, monkeypatch):
    """On each system only the named clock runs during a suspend."""
    clocks = dict.fromkeys(("CLOCK_BOOTTIME", "CLOCK_MONOTONIC", "monotonic", "time"), 100.0)
    with monkeypatch.context() as patch:
        for name in ("CLOCK_BOOTTIME", "CLOCK_MONOTONIC"):
            patch.setattr(time, name, name, raising=False)
        patch.setattr(time, "clock_gettime", clocks.get, raising=False)
        patch.setattr(time, "monotonic", lambda: clocks["monotonic"])
        patch.setattr(time, "time", lambda: clocks["time"])
        now_s = suspend_proof_clock(platform)
        readings_s = [now_s()]
        clocks[counting] += 1805
        readings_s.append(now_s())
        clocks["time"] -= 3600  # the date is set back
        readings_s.append(now_s())
    assert readings_s == [100, 1905, 1905]
