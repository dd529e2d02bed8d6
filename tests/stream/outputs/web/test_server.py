import asyncio
import base64
import gc
import http.client
import json
import socket
import subprocess
import sys
import tracemalloc

import aiohttp
import numpy as np
import pytest

from somnobeat.devices.chunks import Ecg
from somnobeat.devices.errors import InputError
from somnobeat.stream.events import encode
from somnobeat.stream.outputs import history
from somnobeat.stream.outputs.web import plotly_js, server
from somnobeat.stream.outputs.web.server import WebPage
from tests.stream.outputs.web.support import Script, Served
from tests.support import wait_for

TOKEN = "correct horse battery stäple"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": base64.b64encode(bytes(16)).decode(),
}


@pytest.fixture
def served():
    with Served() as running:
        yield running


@pytest.fixture
def locked():
    with Served(token=TOKEN) as running:
        yield running


def get(served, path="/", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", served.port, timeout=60)
    connection.request("GET", path, headers={k: v.encode() for k, v in headers.items()})
    with connection.getresponse() as response:
        response.body = response.read()
    connection.close()
    return response


def listen(served, path, conversation):
    """Run `conversation(until)`, where `await until(type)` gives the messages up to that type."""

    async def main():
        async with aiohttp.ClientSession() as session, session.ws_connect(served.url + path) as ws:
            waiting = []

            async def until(kind, **fields):
                wanted, seen = {"type": kind, **fields}, []
                while not (seen and wanted.items() <= seen[-1].items()):
                    while not waiting:
                        waiting.extend(map(json.loads, (await ws.receive_bytes()).splitlines()))
                    seen.append(waiting.pop(0))
                return seen

            return await conversation(until)

    return asyncio.run(main())


def open_and_never_read(served, path):
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    client.connect(("127.0.0.1", served.port))
    headers = "".join(f"{key}: {value}\r\n" for key, value in UPGRADE.items())
    client.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n".encode())
    assert client.recv(12) == b"HTTP/1.1 101"
    return client


def test_serves_its_own_files_and_the_packaged_plotly_only(served):
    assert "default-src 'self'" in get(served).headers["Content-Security-Policy"]
    assert get(served, "/app.js").headers["Content-Type"].startswith("text/javascript")
    assert get(served, "/plotly.min.js").body == plotly_js().read_bytes()
    assert get(served, "/server.py").status == get(served, "/..%2Fserver.py").status == 404


def test_the_monitor_never_imports_plotly():
    code = (
        "import sys; from somnobeat.stream.outputs.web.server import *; WebPage(History()); "
        "sys.exit('plotly' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.7", "bedside.local"])
def test_beyond_loopback_needs_a_long_token(host):
    for token in (None, ""):
        with pytest.raises(InputError, match="SOMNOBEAT_WEB_TOKEN"):
            WebPage(history.History(), host, token=token)
    with pytest.raises(InputError, match="16 characters"):
        WebPage(history.History(), host, token="secret")


def test_a_port_in_use_is_an_input_error(served):
    with pytest.raises(InputError, match=r"in use.*--web-listen"):
        asyncio.run(WebPage(history.History(), port=served.port).start())


@pytest.mark.parametrize(
    ("host", "without_token", "with_token"),
    [
        ("localhost:9000", 200, 200),  # the near end of an SSH tunnel
        ("[::1]:8556", 200, 200),
        ("192.0.2.7:8556", 403, 200),
        ("BedSide.local:8556", 403, 200),
        ("other.example", 403, 403),
        ("127.0.0.1.other.example", 403, 403),
        ("localhost@other.example", 403, 403),
        ("", 403, 403),
    ],
)
def test_host_names(monkeypatch, host, without_token, with_token):
    monkeypatch.setattr(socket, "gethostname", lambda: "bedside")
    for token, status in ((None, without_token), (TOKEN, with_token)):
        with Served(token=token) as served:
            assert get(served, Host=host, Authorization=f"Bearer {TOKEN}").status == status


@pytest.mark.parametrize("path", ["/beds", "/night?bed=bed"])
def test_only_the_page_itself_may_open_a_socket(served, path):
    for origin in ("http://other.example", "null", f"http://127.0.0.1:{served.port + 1}"):
        assert get(served, path, Origin=origin, **UPGRADE).status == 403
    assert get(served, path, Origin=served.url.rstrip("/"), **UPGRADE).status == 101


@pytest.mark.parametrize("path", ["/", "/app.js", "/beds", "/night?bed=bed", "/?token=wrong"])
def test_nothing_is_served_without_the_token(locked, path):
    wrong = [{}, {"Authorization": "Bearer wröng"}, {"Cookie": f"somnobeat-{locked.port}=ö"}]
    assert [get(locked, path, **UPGRADE, **headers).status for headers in wrong] == [401] * 3


def test_a_token_in_the_address_becomes_a_cookie(locked):
    response = get(locked, "/?token=correct+horse+battery+st%C3%A4ple")
    cookie = response.headers["Set-Cookie"]
    assert (response.status, response.headers["Location"]) == (303, "/")
    assert "HttpOnly" in cookie and "horse" not in cookie
    assert get(locked, Cookie=cookie.partition(";")[0]).status == 200


def test_a_request_that_is_not_http_logs_nothing(served, caplog):
    with socket.create_connection(("127.0.0.1", served.port)) as client:
        client.sendall(b"hello there\r\n\r\n")
        assert b" 400 " in client.recv(100)
    assert get(served).status == 200
    assert not caplog.records


def test_a_late_viewer_gets_each_event_once_while_more_arrive(served):
    script = Script()
    made = script.epochs(0, "light", 1000, hr_bpm=60)
    beats = script.beats(0, [1000] * 1000)
    served.begin(script, [*made, *beats])

    async def conversation(until):
        for i in range(1000, 1050):
            made.extend(new := script.epoch(30 * i, "deep"))
            served.tell("publish", script, new)
        return await until("stage", seq=1049)

    got = listen(served, "night?bed=bed", conversation)
    for kind in ("stage", "hrv"):
        sent = [json.loads(encode(event)) for event in made if event.type == kind]
        assert [message for message in got if message["type"] == kind] == sent
    assert [m["seq"] for m in got if m["type"] == "beat"] == list(range(600, 1000))


def test_a_viewer_waits_for_its_bed_and_follows_it_into_the_next_night(served):
    first, second = Script(), Script(night_id="second")

    async def conversation(until):
        await until("tick", monitored=False)
        served.begin(first, first.epoch(0, "rem"))
        await until("loaded")
        served.tell("end", first)
        served.begin(second, second.epoch(0, "wake"))
        await until("night", id=second.night.id)
        return await until("loaded")

    got = listen(served, "night?bed=bed", conversation)
    assert [message["stage"] for message in got if message["type"] == "stage"] == ["wake"]


def test_what_is_pending_is_delivered_at_the_end(served):
    script = Script()
    served.begin(script)

    async def conversation(until):
        await until("loaded")
        served.tell("publish", script, [script.status("ended")])
        served.run(served.page.close())
        return await until("status")

    assert listen(served, "night?bed=bed", conversation)[-1]["state"] == "ended"


def test_the_overview_lists_every_bed(served):
    for number in range(120):
        script = Script(f"bed {number}")
        served.begin(script, script.epoch(0, "deep", hr_bpm=number))
    *beds, last = listen(served, "beds", lambda until: until("beds"))
    assert last["beds"] == 120
    assert [(b["source"], b["hr_bpm"], b["strip"]) for b in beds] == [
        (f"bed {number}", number, "d") for number in range(120)
    ]


def test_a_stuck_browser_is_dropped_and_others_carry_on(served):
    script = Script()
    served.begin(script)
    beats = script.beats(0, [1000] * 2000)

    async def conversation(until):
        await until("loaded")
        for _ in range(100):  # 20 MB, far beyond the queue and the kernel's buffers
            served.tell("publish", script, beats)
            assert len([m for m in await until("beat", seq=1999) if m["type"] == "beat"]) == 2000
            if len(served.page._sockets) == 1:
                return True
        return False

    with pytest.MonkeyPatch.context() as patch, open_and_never_read(served, "/night?bed=bed"):
        patch.setattr(server, "_TICK_S", 0.005)
        assert listen(served, "night?bed=bed", conversation)


def test_viewers_are_limited_and_a_closed_one_frees_its_place(served, monkeypatch):
    monkeypatch.setattr(server, "MAX_VIEWERS", 1)
    with open_and_never_read(served, "/beds"):
        assert get(served, "/beds", **UPGRADE).status == 503
    wait_for(lambda: get(served, "/beds", **UPGRADE).status == 101)


def test_an_unwatched_bed_costs_little_and_goes_with_its_history(monkeypatch):
    past = history.History()
    page, script = WebPage(past), Script()
    day = script.epochs(0, "light", 2880)
    past.begin(script.night)
    tracemalloc.start()
    page.begin(script.night)
    for second in range(1000):
        page.signal(script.night, Ecg(second, 250, np.zeros(250, np.float32)))
    page.publish(script.night, day)
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held_bytes < 30_000

    monkeypatch.setattr(history, "_KEEP_ENDED_S", -1)
    past.end(script.night)
    other = Script("other")
    past.begin(other.night)
    past.publish(other.night, [other.status()])
    gc.collect()
    assert not page._beds
