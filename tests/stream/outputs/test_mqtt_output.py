import asyncio
import json
import re
from contextlib import asynccontextmanager, closing, suppress

import aiomqtt
import pytest

from somnobeat.devices import InputError
from somnobeat.devices.mqtt import broker as broker_module
from somnobeat.stream import events
from somnobeat.stream.outputs import mqtt
from somnobeat.stream.outputs.mqtt import MqttOutput, remove_entities
from somnobeat.stream.pipeline.stamps import Stamper
from tests.devices import live
from tests.nights import NIGHT
from tests.stream import running as command
from tests.support import Broker


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path, "allow_anonymous true\nmax_queued_messages 0") as broker:
        broker.url = f"mqtt://127.0.0.1:{broker.port}"
        yield broker


@asynccontextmanager
async def running(url, *nights, **settings):
    output = MqttOutput(url, **settings)
    await output.start()
    for night in nights or [NIGHT]:
        output.begin(night)
    try:
        yield output
    finally:
        await output.close()


@asynccontextmanager
async def listening(broker, topic="#"):
    async with aiomqtt.Client("127.0.0.1", broker.port, timeout=60) as client:
        await client.subscribe(topic, qos=1)
        yield client


async def until(client, topic, payload=None):
    """The messages up to and including the one awaited."""
    heard = []
    async with asyncio.timeout(60):
        async for message in client.messages:
            heard.append((message.topic.value, message.payload))
            if message.topic.matches(topic) and payload in (None, message.payload):
                return heard
    raise AssertionError("the connection ended")


async def retained(broker):
    async with listening(broker) as client:
        await client.publish("last", b"x", qos=1)
        return dict((await until(client, "last"))[:-1])


def beats(count, source="bed"):
    make = Stamper(source, None).make
    return [make(events.Beat, t, rr_ms=1000.0, normal=True) for t in range(count)]


def stage(name):
    return Stamper("bed", None).make(events.Stage, 0, stage=name, probabilities={}, reason=None)


def test_a_replay_reaches_home_assistant_and_can_be_forgotten(broker, tmp_path):
    source = "sim://?hours=0.15"

    async def somnobeat(*args):
        result = await asyncio.to_thread(command.run, *args)
        assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
        return result.stdout + result.stderr

    async def run():
        async with listening(broker) as client:
            flags = "--speed", "inf", "--pub", command.endpoint(), "--mqtt-out", broker.url
            await somnobeat("monitor", source, *flags)
            await client.publish("last", b"x", qos=1)
            heard = await until(client, "last")
        kept = await retained(broker)
        assert "Removed: " in await somnobeat("forget", broker.url)
        assert not await retained(broker)
        return heard, kept

    heard, kept = asyncio.run(run())
    stages = [json.loads(payload) for topic, payload in heard if topic.endswith("/stage")]
    expected = [event for event in command.analyzed(source, tmp_path) if event["type"] == "stage"]
    assert [(s["t"], s["stage"]) for s in stages] == [(s["t"], s["stage"]) for s in expected] != []
    # A last will would be a second "offline".
    said = [payload for topic, payload in heard if topic == "somnobeat/availability"]
    assert said == [b"online", b"offline"]
    entities = {topic.split("/")[-2] for topic in kept if topic.endswith("/config")}
    assert {"stage", "asleep", "sleep", "hr_bpm", "breathing_per_min", "position"} <= entities


def test_every_event_arrives_in_order_before_the_bed_goes_offline(broker):
    async def run():
        async with listening(broker, "home/sleep/#") as client:
            async with running(f"{broker.url}/home/sleep", queue_events=1200) as output:
                await until(client, "home/sleep/bed/availability", b"online")
                for first in range(0, len(sent), 100):
                    output.publish(NIGHT, sent[first : first + 100])
                    await output.drain()
            return await until(client, "home/sleep/availability", b"offline")

    sent = beats(2000)
    heard = asyncio.run(run())
    assert [events.decode(p) for topic, p in heard if topic == "home/sleep/bed/beat"] == sent
    assert heard[-2] == ("home/sleep/bed/availability", b"offline")


def test_discovery_describes_the_state_that_is_published(broker):
    async def run():
        async with listening(broker) as client, running(broker.url) as output:
            output.publish(NIGHT, [stage("deep")])
            state = (await until(client, "somnobeat/bed/state"))[-1][1]
            output.publish(NIGHT, [stage("unknown")])
            while b"deep" in (later := (await until(client, "somnobeat/bed/state"))[-1][1]):
                pass
            return json.loads(state), json.loads(later), await retained(broker)

    state, later, kept = asyncio.run(run())
    assert (state["stage"], state["asleep"], later["stage"], later["asleep"]) == (
        "deep",
        True,
        None,
        None,
    )
    configs = {topic: json.loads(p) for topic, p in kept.items() if topic.endswith("/config")}
    assert len({config["unique_id"] for config in configs.values()}) == len(configs) == 8
    shown = set()
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/(sensor|binary_sensor|event)/[\w-]+/\w+/config", topic)
        assert [kept[entry["topic"]] for entry in config["availability"]] == [b"online"] * 2
        if config.get("device_class") == "enum":
            assert config["options"]
            assert not {"state_class", "unit_of_measurement"} & set(config)
        if config["state_topic"] == "somnobeat/bed/state":
            shown.add(re.fullmatch(r"{{ value_json\.(\w+) }}", config["value_template"])[1])
    assert shown == set(state)


def test_it_announces_again_when_home_assistant_or_a_stale_will_speaks(broker):
    async def run():
        async with listening(broker) as client, running(broker.url):
            await until(client, "somnobeat/bed/state")
            await client.publish("homeassistant/status", b"online")
            heard = await until(client, "somnobeat/bed/state")
            assert sum(topic.endswith("/config") for topic, _ in heard) == 8
            await client.publish("somnobeat/availability", b"offline", retain=True)
            await until(client, "somnobeat/availability", b"online")

    asyncio.run(run())


class Detour:
    """A way to the broker that can be cut while the test's own listener stays connected."""

    def __init__(self, broker):
        self.open = True
        self.swallowed = None
        """Set it to a list, which then gets what would have been passed on."""
        self._port = broker.port
        self._writers = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        await asyncio.sleep(0.05)

    def cut(self):
        self.open = False
        for writer in self._writers:
            writer.close()

    async def _accept(self, reader, writer):
        self._writers.append(writer)
        back_reader, back_writer = await asyncio.open_connection("127.0.0.1", self._port)
        self._writers.append(back_writer)
        await asyncio.gather(self._copy(reader, back_writer), self._copy(back_reader, writer))

    async def _copy(self, reader, writer):
        with closing(writer), suppress(OSError):
            while self.open and (data := await reader.read(65536)):
                (writer.write if self.swallowed is None else self.swallowed.append)(data)


@pytest.mark.parametrize(("stale_s", "arriving"), [(600, 50), (0, 0)])
def test_an_outage_costs_the_oldest_events_and_stale_ones(broker, monkeypatch, stale_s, arriving):
    async def run():
        async with (
            listening(broker, "somnobeat/#") as client,
            Detour(broker) as detour,
            running(detour.url, queue_events=50) as output,
        ):
            await until(client, "somnobeat/bed/state")
            detour.cut()
            await until(client, "somnobeat/availability", b"offline")  # the last will
            output.publish(NIGHT, sent)
            detour.open = True
            return await until(client, "somnobeat/bed/state"), output.dropped

    monkeypatch.setattr(mqtt, "STALE_S", stale_s)
    sent = beats(80)
    heard, dropped = asyncio.run(run())
    assert heard[0] == ("somnobeat/availability", b"online")
    assert [events.decode(p) for t, p in heard if t.endswith("beat")] == sent[80 - arriving :]
    assert dropped == 80 - arriving


def test_events_that_were_on_their_way_when_the_link_broke_are_sent_again(
    broker, monkeypatch, caplog
):
    monkeypatch.setattr(broker_module, "KEEPALIVE_S", 3600)  # so that no time-out comes to help

    async def run():
        async with (
            listening(broker, "somnobeat/#") as client,
            Detour(broker) as detour,
            running(detour.url) as output,
        ):
            await until(client, "somnobeat/bed/state")
            detour.swallowed = []
            output.publish(NIGHT, sent)
            await live.until(lambda: detour.swallowed)
            detour.cut()
            detour.open, detour.swallowed = True, None
            return await until(client, "somnobeat/bed/beat", events.encode(sent[-1]))

    sent = beats(30)
    assert [events.decode(p) for t, p in asyncio.run(run()) if t.endswith("beat")] == sent
    assert {record.name.partition(".")[0] for record in caplog.records} == {"somnobeat"}


def test_a_broker_that_starts_late_or_forgets_everything_gets_the_entities(broker, caplog):
    async def run():
        broker.stop()
        async with running(broker.url):
            for _ in range(2):
                broker.start()
                async with listening(broker) as client:
                    await until(client, "somnobeat/bed/availability", b"online")
                assert len(await retained(broker)) == 10
                broker.stop()

    asyncio.run(run())
    assert "No broker answers" in caplog.text


def test_odd_names_get_their_own_topics_and_can_be_removed(broker):
    names = ["a+b", "a#b", "a_b", "Zoë 1"]

    async def run():
        nights = [NIGHT._replace(source=name) for name in names]
        async with listening(broker) as client, running(broker.url, *nights):
            await until(client, "somnobeat/+/state")
        async with listening(broker) as client, running(f"{broker.url}/other?discovery=off"):
            await until(client, "other/bed/state")
        assert len(await retained(broker)) == 4 * 9 + 1 + 2
        assert await remove_entities(broker.url, ["a#b"]) == ["a#b"]
        assert await remove_entities(broker.url) == ["Zoë 1", "a+b", "a_b"]
        assert set(await retained(broker)) == {"other/availability", "other/bed/availability"}

    asyncio.run(run())


def test_a_refused_login_stops_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "_FIRST_ATTEMPT_S", 60)
    with Broker(tmp_path, "allow_anonymous false") as broker:
        output = MqttOutput(f"mqtt://127.0.0.1:{broker.port}")
        with pytest.raises(InputError, match="refused the login"):
            asyncio.run(output.start())


@pytest.mark.parametrize("rest", ["/a/#", "/+", "/a%00", "?discovery=%23", "?retain=1"])
def test_bad_addresses_are_explained(rest):
    with pytest.raises(InputError):
        MqttOutput(f"mqtt://127.0.0.1{rest}")


def test_an_optional_entity_is_announced_once_the_bed_gives_it(broker):
    async def run():
        async with listening(broker) as client, running(broker.url) as output:
            before = await until(client, "somnobeat/bed/state")
            assert not [topic for topic, _ in before if "position" in topic]
            motion = Stamper("bed", None).make(events.Motion, 10, activity_mg=6.0, position="left")
            output.publish(NIGHT, [motion])
            await until(client, "homeassistant/sensor/+/position/config")

    asyncio.run(run())
