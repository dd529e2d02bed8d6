import subprocess

import pytest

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
