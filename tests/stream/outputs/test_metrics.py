import asyncio
import re
import urllib.request
from collections import Counter

from somnobeat.stream.outputs.base import Health
from somnobeat.stream.outputs.metrics import Metrics
from tests.support import ROOT, free_port


def test_every_drop_and_gap_counter_is_there_before_it_first_rises():
    async def scrape():
        metrics = Metrics(lambda: Health(Counter(), 0, False, Counter()), "127.0.0.1", port)
        await metrics.start()
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as response:
                return response.read().decode()
        finally:
            await metrics.close()

    port = free_port()
    text = asyncio.run(scrape())
    code = "".join(path.read_text("utf-8") for path in (ROOT / "devices").rglob("*.py"))
    reasons = set(re.findall(r'(?:dropped_messages\[|\.drop\()"(\w+)"', code))
    assert len(reasons) >= 9
    for reason in reasons:
        assert f'dropped_messages_total{{reason="{reason}"}}' in text
    assert 'dropped_bytes_total{transport="serial"}' in text
    for reason in ("restart", "disconnected", "lead_off", "lost_data", "late_data", "clock_reset"):
        assert f'gap_seconds_total{{reason="{reason}"}} 0.0' in text
