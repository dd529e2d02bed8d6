import asyncio
import json
import shutil
import signal
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest
import zmq

from somnobeat.devices.simulator import open_simulation
from somnobeat.stream import Beat, Missed, Status, Subscriber
from somnobeat.stream.events import encode
from somnobeat.stream.outputs import zeromq
from somnobeat.stream.outputs.base import Night
from somnobeat.stream.outputs.history import History
from somnobeat.stream.pipeline import analysis
from somnobeat.stream.pipeline.stamps import Stamper
from somnobeat.stream.subscriber.bookmark import Bookmark
from tests.stream.running import endpoint, refusal, run, started, stop, until_ended

URL = "sim://?hours=0.5&fs=100"


@pytest.fixture(scope="module")
def expected():
    return [event for batch in analysis.events(open_simulation(URL)) for event in batch]


def test_an_app_that_restarts_gets_each_event_once_and_in_order(expected, tmp_path):
    pub, got = endpoint(), []
    options = {"bookmark": tmp_path / "place", "on_missed": pytest.fail}
    with started("monitor", URL, "--speed", 300, "--pub", pub):
        time.sleep(0.5)
        with Subscriber(pub, **options) as subscriber:
            got += [subscriber.get(60) for _ in range(100)]
        with pytest.raises(KeyError), Subscriber(pub, **options) as subscriber:
            got += [subscriber.get(60) for _ in range(100)]
            unfinished = subscriber.get(60)
            raise KeyError
        with Subscriber(pub, **options) as subscriber:
            assert subscriber.get(60) == unfinished
            got += [unfinished, *until_ended(subscriber)]
    assert [event for event in got if event.type != "status"] == expected


def test_asyncio_with_timeouts_loses_nothing(expected):
    pub = endpoint()

    async def stages():
        got = []
        async with Subscriber(pub, types=["stage"]) as subscriber:
            while len(got) < 60:
                try:
                    got.append(await asyncio.wait_for(anext(subscriber), 0.002))
                except TimeoutError:
                    continue
        return got

    with started("monitor", URL, "--speed", 400, "--pub", pub):
        assert asyncio.run(stages()) == [event for event in expected if event.type == "stage"]


class Rig:
    """A real publisher, whose events the test can lose on their way."""

    def __init__(self, pub, night_id="n1"):
        self.history = History()
        self.publisher = zeromq.Publisher(self.history, pub)
        self.night = Night("bed", night_id, None, True, False)
        self.history.begin(self.night)
        self.stamps = Stamper("bed", None)

    def send(self, events, lost=False):
        self.history.publish(self.night, events)
        if not lost:
            self.publisher.publish(self.night, events)

    def beats(self, *times_s, lost=False):
        self.send([self.stamps.make(Beat, t, rr_ms=None, normal=True) for t in times_s], lost)

    def status(self, t_s):
        fields = {"night": self.night.id, "catchup": self.publisher.catchup, "battery_pct": None}
        self.send([self.stamps.make(Status, t_s, state="streaming", **fields)])

    async def __aenter__(self):
        await self.publisher.start()
        return self

    async def __aexit__(self, *_):
        await self.publisher.close()
        self.publisher.release()


async def times(subscriber, count, rig=None, now_s=0):
    """The next beats. With a rig, statuses are repeated as a monitor would."""
    got = []
    async with asyncio.timeout(60):
        while len(got) < count:
            try:
                got.append((await asyncio.wait_for(anext(subscriber), 0.3)).t)
            except TimeoutError:
                if rig:
                    rig.status(now_s)
    return got


def test_lost_events_are_fetched_even_when_none_follows():
    async def scenario():
        pub = endpoint()
        async with Subscriber(pub, types="beat", on_missed=pytest.fail) as sub, Rig(pub) as rig:
            rig.beats(1)
            assert await times(sub, 1, rig) == [1]
            rig.status(1)
            rig.beats(2, 3, lost=True)
            rig.beats(4)
            assert await times(sub, 3) == [2, 3, 4]
            rig.beats(5, lost=True)
            assert await times(sub, 1, rig, 5) == [5]

    asyncio.run(scenario())


@pytest.mark.parametrize("recorded", [True, False])
def test_across_a_crash_of_the_monitor(recorded):
    async def scenario():
        pub, missed = endpoint(), []
        async with Subscriber(pub, types="beat", on_missed=missed.append) as subscriber:
            async with Rig(pub) as rig:
                rig.beats(1, 2, 3, lost=True)
                assert await times(subscriber, 3, rig, 3) == [1, 2, 3]
            async with Rig(pub, "n1" if recorded else "n2") as rig:
                if recorded:  # the file had lost the third beat, so its number is used again
                    rig.beats(1, 2, lost=True)
                after = [20, 21] if recorded else [0.5, 1.5]
                rig.beats(*after, lost=True)
                assert await times(subscriber, 2, rig, 21) == after
        assert missed == ([] if recorded else [Missed("bed", None, None)])

    asyncio.run(scenario())


def test_a_reused_number_is_fetched_if_its_event_is_lost():
    async def scenario():
        pub = endpoint()
        async with Subscriber(pub, types="beat", on_missed=pytest.fail) as subscriber:
            async with Rig(pub) as rig:
                rig.beats(1, 2, 3, lost=True)
                assert await times(subscriber, 3, rig, 3) == [1, 2, 3]
            async with Rig(pub) as rig:  # its file had lost two beats, and one is sent again
                rig.beats(1, 2.01, lost=True)
                while not rig.publisher._asked_at_s:
                    rig.status(10)
                    with pytest.raises(TimeoutError):
                        await asyncio.wait_for(anext(subscriber), 0.2)
                rig.beats(20, lost=True)
                rig.beats(21)
                assert await times(subscriber, 2, rig, 21) == [20, 21]

    asyncio.run(scenario())


def test_a_bookmark_of_the_first_release_is_carried_on(tmp_path):
    path = shutil.copyfile(Path(__file__).with_name("first_release.bookmark"), tmp_path / "place")
    with closing(Bookmark(path)) as bookmark:
        place = bookmark.load()["beds_ann"]
    make = Stamper("beds_ann", place.origin_unix_s).make
    beats = [make(Beat, t, rr_ms=None, normal=True) for t in (0, 1, 2, 3, 3.552, 4.4)]
    with zmq.Context() as context, context.socket(zmq.XPUB) as publisher:
        publisher.bind(pub := endpoint())
        with Subscriber(pub, types="beat", bookmark=path, on_missed=pytest.fail) as subscriber:
            assert {publisher.recv(), publisher.recv()} == {b"\x01beat/", b"\x01status/"}
            for beat in beats:
                publisher.send_multipart([b"beat/beds_ann/", encode(beat)])
            assert subscriber.get(60) == beats[5]


def test_from_now_skips_the_past_but_not_what_comes_while_the_app_is_down(tmp_path):
    async def scenario():
        pub = endpoint()
        options = {"types": "beat", "from_start": False, "bookmark": tmp_path / "place"}
        async with Rig(pub) as rig:
            rig.status(0)
            rig.beats(1, 2)
            await asyncio.sleep(0)  # They leave at the end of this turn, and only then are past.
            async with Subscriber(pub, **options | {"types": ["beat", "status"]}) as subscriber:
                await times(subscriber, 1, rig, 2)
            rig.beats(3, 4)
            async with Subscriber(pub, **options) as subscriber:
                assert await times(subscriber, 2, rig, 4) == [3, 4]

    asyncio.run(scenario())


def test_hundreds_of_sources_can_be_named():
    sources = [f"bed{n}" for n in range(300)]
    with (
        Subscriber(pub := endpoint(), sources=sources),
        zmq.Context() as context,
        context.socket(zmq.XPUB) as publisher,
    ):
        publisher.rcvtimeo = 30_000
        publisher.bind(pub)
        assert len({publisher.recv() for _ in range(300 * 11)}) == 300 * 11


def test_without_a_catch_up_endpoint_it_says_what_it_missed():
    make, missed = Stamper("bed", None).make, []
    beats = [make(Beat, t, rr_ms=None, normal=True) for t in range(6)]
    with zmq.Context() as context, context.socket(zmq.XPUB) as publisher:
        publisher.bind(pub := endpoint())
        with Subscriber(pub, types="beat", on_missed=missed.append) as subscriber:
            assert {publisher.recv(), publisher.recv()} == {b"\x01beat/", b"\x01status/"}
            publisher.send_multipart([b"beat/bed/", b"not an event"])
            for index in (0, 1, 4, 4, 5):
                publisher.send_multipart([b"beat/bed/", encode(beats[index])])
            assert [subscriber.get(60).t for _ in range(4)] == [0, 1, 4, 5]
    assert missed == [Missed("bed", "beat", 2)]


def test_a_stuck_subscriber_does_not_hold_up_another(expected):
    pub = endpoint()
    with zmq.Context() as context, context.socket(zmq.SUB) as stuck, Subscriber(pub) as subscriber:
        stuck.rcvhwm, stuck.rcvbuf = 1, 1024
        stuck.connect(pub)
        stuck.subscribe("")
        with started("monitor", URL, "--speed", "inf", "--pub", pub) as monitor:
            assert until_ended(subscriber) == expected
            assert monitor.wait(60) == 0


def test_any_language_can_ask_for_the_state():
    pub, catchup = endpoint(), endpoint()
    with (
        started("monitor", URL, "--speed", 100, "--pub", pub, "--catchup", catchup),
        Subscriber(pub, types="stage") as subscriber,
        zmq.Context() as context,
        context.socket(zmq.REQ) as client,
    ):
        assert subscriber.get(60).seq == 0
        client.connect(catchup)
        client.send_json({"source": "sim"})
        state = json.loads(client.recv_multipart()[0])["state"]
    assert state["status"]["catchup"] == catchup
    assert state["stage"]["stage"] == "wake"


def test_curve_admits_only_the_allowed_client(tmp_path):
    for name in ("server", "friend", "stranger"):
        assert run("keys", tmp_path / name).returncode == 0
    assert (tmp_path / "server.key_secret").stat().st_mode & 0o077 == 0
    assert "exist" in refusal("keys", tmp_path / "server")
    (tmp_path / "allowed").mkdir()
    shutil.copy(tmp_path / "friend.key", tmp_path / "allowed")
    pub, server_key = endpoint(), tmp_path / "server.key"
    flags = "--pub", pub, "--key", tmp_path / "server.key_secret", "--allow", tmp_path / "allowed"
    with (
        started("monitor", "sim://", "--speed", 100, *flags),
        Subscriber(pub) as plain,
        Subscriber(pub, server_key=server_key, key=tmp_path / "stranger.key_secret") as stranger,
        Subscriber(pub, server_key=server_key, key=tmp_path / "friend.key_secret") as friend,
    ):
        seen = Counter()
        while seen["stage"] < 3:
            event = friend.get(60)
            assert event.seq == seen[event.type]
            seen[event.type] += 1
        assert plain.get(0.1) is stranger.get(0.1) is None


def test_a_proxy_joins_two_monitors_one_of_which_is_killed_and_restarted():
    left, right, pub, missed = endpoint(), endpoint(), endpoint(), []
    command = "monitor", "--speed", 100, "--pub"

    def read_until(done):
        while not done():
            event = subscriber.get(60)
            seqs[event.source].append(event.seq)

    seqs = {"a": [], "b": []}
    with (
        started("proxy", left, right, "--pub", pub) as proxy,
        started(*command, left, "sim://?name=a"),
        Subscriber(pub, types="stage", on_missed=missed.append) as subscriber,
    ):
        with started(*command, right, "sim://?name=b") as doomed:
            read_until(lambda: len(seqs["b"]) >= 3)
            stop(doomed, signal.SIGKILL)
        with started(*command, right, "sim://?name=b"):
            read_until(lambda: seqs["b"].count(2) == 2)
        assert stop(proxy, signal.SIGTERM) == 0
    assert seqs["a"] == list(range(len(seqs["a"])))
    assert len(seqs["a"]) > 6
    assert seqs["b"] == [*range(len(seqs["b"]) - 3), 0, 1, 2]
    assert missed == [Missed("b", None, None)]


@pytest.mark.parametrize(
    "wrong",
    [
        {"endpoint": 5556},
        {"types": [Beat]},
        {"sources": 3},
        {"bookmark": 3},
        {"on_missed": "warn"},
        {"server_key": b"key"},
    ],
)
def test_an_argument_of_the_wrong_kind_is_refused(wrong):
    with pytest.raises(ValueError, match=f"{next(iter(wrong))} cannot be of type"):
        Subscriber(**wrong)


@pytest.mark.parametrize("timeout_s", ["1", float("nan")])
def test_a_timeout_must_be_a_number(timeout_s):
    with Subscriber(endpoint()) as subscriber, pytest.raises(ValueError, match="give seconds"):
        subscriber.get(timeout_s)
