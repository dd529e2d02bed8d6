"""The recipe in docs/architecture.md, followed to the letter on a copy of the source."""

import json
import re
import shutil

from tests.stream.running import endpoint, run
from tests.support import ROOT


def test_one_file_one_event_type_and_one_line_reach_every_output(tmp_path):
    page = (ROOT / "docs" / "architecture.md").read_text()
    event, analyser = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    package = tmp_path / "somnobeat"
    shutil.copytree(ROOT / "stream", package / "stream")
    events, analysers = package / "stream/events.py", package / "stream/pipeline/analysers"
    events.write_text(
        events.read_text().replace("\nEvent = (", f"\n{event}\nEvent = (BeatCount |", 1)
    )
    (analysers / "beat_count.py").write_text(analyser)
    with (analysers / "__init__.py").open("a") as file:
        file.write("from .beat_count import BeatCountAnalyser as New\nANALYSERS.append(New)\n")

    options = {"cwd": tmp_path}  # `python -m` finds the copy first
    assert "BeatCount" in json.loads(run("schema", **options).stdout)["$defs"]
    flags = "--speed", "inf", "--pub", endpoint(), "--record", "nights"
    assert run("monitor", "sim://?hours=0.05", *flags, **options).returncode == 0
    assert run("export", *tmp_path.glob("nights/*.night"), **options).returncode == 0
    [table] = tmp_path.glob("*/beat_count.csv")
    header, *rows = table.read_text().splitlines()
    assert header == "source,seq,t,time,count" and len(rows) == 18
