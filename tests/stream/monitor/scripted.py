"""The real `somnobeat monitor --record`, in virtual time, with scripted senders as plug-ins.

Only public names are used. A packet lasts a second, and its samples hold its number.
"""

import json
import os
import sqlite3
import subprocess
import sys
import zlib
from collections import defaultdict
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from somnobeat.devices import Acceleration, Ecg, Gap, Origin
from somnobeat.devices.files import open_recording
from tests.stream.running import endpoint

START = datetime(2026, 3, 2, 11, 57).timestamp()
NOON = START + 180


def live(first, stop, error_s=0, *, heart=True):
    """Each packet is sent once it is complete. With an `error_s` of None it has no date."""
    return [(second + 1.02, second, error_s, heart) for second in range(first, stop)]


def backlog(first, stop, error_s=0, *, at_s):
    return [(at_s + n / 500, second, error_s, True) for n, second in enumerate(range(first, stop))]


def monitor(folder, senders, *flags, from_s=0, until_s=230, jump=None):
    """`jump` is (when, how far, whether that time really passed), as in a suspend."""
    info = folder / "scripted-1.dist-info"
    info.mkdir(exist_ok=True)
    (info / "METADATA").write_text("Name: scripted\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[somnobeat.sources]\nscript = __main__:sender\n")
    plan = {"start": START, "senders": senders}
    plan |= {"from_s": from_s, "until_s": until_s, "jump": jump}
    command = [
        *(sys.executable, Path(__file__).with_name("virtual_time.py"), "monitor"),
        *(f"script://?name={name}" for name in senders),
        *("--record", folder / "nights", "--pub", endpoint(), "--quiet", *flags),
    ]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    result = subprocess.run(
        command,
        input=json.dumps(plan),
        text=True,
        capture_output=True,
        env=environment,
        timeout=200,
    )
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
    beds = defaultdict(lambda: Bed([], result.stderr))
    for path in (folder / "nights").glob("*.night"):
        with closing(sqlite3.connect(path)) as db:
            blocks = db.execute("SELECT data FROM events ORDER BY first").fetchall()
        events = [json.loads(line) for (b,) in blocks for line in zlib.decompress(b).splitlines()]
        origin, *chunks = open_recording([path]).chunks()
        assert isinstance(origin, Origin)
        nights = beds[events[0]["source"]].nights
        nights.append((origin.unix_s, chunks, events))
        nights.sort(key=lambda night: night[0])
    return dict(beds)


class Bed(NamedTuple):
    nights: list
    log: str

    def stored(self, kind=Ecg):
        """Each packet's number, and how far its date is from the true one."""
        return [
            (second, origin_unix_s + chunk.t_s - START - second)
            for origin_unix_s, chunks, _ in self.nights
            for chunk in chunks
            if isinstance(chunk, kind)
            for second in [
                int(chunk.samples_mg[0, 0] if kind is Acceleration else chunk.samples[0])
            ]
        ]

    def seconds(self, kind=Ecg):
        return [second for second, _ in self.stored(kind)]

    def origins(self):
        return [origin_unix_s for origin_unix_s, _, _ in self.nights]

    def gaps(self):
        """The reasons of those that signal follows."""
        return [
            chunk.reason
            for _, chunks, _ in self.nights
            for chunk in chunks[:-1]
            if isinstance(chunk, Gap)
        ]

    def events(self, kind):
        return [event for _, _, events in self.nights for event in events if event["type"] == kind]
