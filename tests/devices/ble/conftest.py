import asyncio
import subprocess

import pytest

from somnobeat.devices.ble import session
from somnobeat.devices.live import supervisor, timeline
from tests.devices import live
from tests.support import program

_CONFIG = """<busconfig>
  <listen>unix:tmpdir=/tmp</listen>
  <policy context="default">
    <allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
  </policy>
</busconfig>"""


@pytest.fixture
def bus(tmp_path, monkeypatch):
    """The address of a private D-Bus, which bleak then takes for the system's."""
    (tmp_path / "bus.conf").write_text(_CONFIG)
    command = [program("dbus-daemon"), f"--config-file={tmp_path / 'bus.conf'}", "--print-address"]
    with subprocess.Popen(
        [*command, "--nofork"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as daemon:
        address = daemon.stdout.readline().strip()
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
        yield address
        daemon.terminate()


@pytest.fixture
def hurry(monkeypatch):
    monkeypatch.setattr(supervisor, "MIN_RETRY_S", 0.01)
    monkeypatch.setattr(timeline, "SETTLE_S", 0.02)
    monkeypatch.setattr(session, "TICK_S", 0.02)


@pytest.fixture
def play(bus, hurry):
    """Runs a scenario with the sensor in range and a source for it."""
    from tests.devices.ble.bluez import Bluez  # It skips the test where there is no D-Bus.

    def run(sensor, scenario, options=""):
        async def main():
            url = f"ble://{sensor.address}?name=a{options}"
            async with Bluez(bus, sensor), live.running(url) as sink:
                await scenario(sink.nights["a"])
            return sink["a"]

        return asyncio.run(main())

    return run
