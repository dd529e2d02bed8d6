"""The link itself, against servers that misbehave in ways that mosquitto will not."""

import asyncio
import concurrent.futures
import contextlib
import json
import ssl
import subprocess
import threading
import time

import pytest

from somnobeat.devices.mqtt import broker
from tests.devices import live
from tests.devices.mqtt.support import refusal
from tests.support import program


def ecg(number):
    """A PUBLISH packet on the topic `a`."""
    payload = json.dumps({"fs": 100, "t": 1.7e9 + number / 10, "ecg_uv": [number] * 10}).encode()
    return b"\x30%c\x00\x01a%s" % (3 + len(payload), payload)


@contextlib.asynccontextmanager
async def serving(talk, **options):
    """Yields the port of a server on which `talk` has each connection."""

    async def accept(reader, writer):
        with contextlib.closing(writer):
            await talk(reader, writer)

    async with await asyncio.start_server(accept, "127.0.0.1", **options) as server:
        yield server.sockets[0].getsockname()[1]
        await live.until(lambda: len(asyncio.all_tasks()) == 1)


async def admit(reader, writer, granted=0):
    """Accepts the login, and answers the subscription."""
    await reader.read(1000)
    writer.write(b"\x20\x02\x00\x00")
    if request := await reader.read(1000):
        writer.write(b"\x90\x03%s%c" % (request[2:4], granted))


def test_all_that_came_before_a_loss_is_delivered_before_it_beside_a_busy_loop():
    async def burst(reader, writer):
        await admit(reader, writer)
        writer.write(b"".join(map(ecg, unsent)))
        unsent.clear()

    async def main():
        async with serving(burst) as port, live.running(f"mqtt://127.0.0.1:{port}/a") as sink:
            while "disconnected" not in sink["a"].states:
                sum(range(20_000))
                await asyncio.sleep(0)
            return len(sink["a"].samples), sink["a"].gaps

    unsent = list(range(3000))
    assert asyncio.run(main()) == (30_000, [])


def test_a_broker_that_falls_silent_is_noticed(monkeypatch, caplog):
    monkeypatch.setattr(broker, "KEEPALIVE_S", 1)

    async def hang(reader, writer):
        await admit(reader, writer)
        await reader.read()

    async def main():
        async with serving(hang) as port, live.running(f"mqtt://127.0.0.1:{port}/a"):
            await live.until(lambda: "broker was lost" in caplog.text)

    asyncio.run(main())


def test_a_server_that_accepts_and_hangs_leaks_nothing(monkeypatch):
    monkeypatch.setattr(broker, "KEEPALIVE_S", 1)

    async def main():
        async with serving(lambda reader, _: reader.read()) as port:
            before = live.resources()
            assert "Cannot talk to the broker" in await refusal(f"mqtt://127.0.0.1:{port}/a")
            await live.until(lambda: live.resources() == before)

    with live.no_garbage_collection():
        asyncio.run(main())


@pytest.mark.parametrize("answer", [b"", b"HTTP/1.1 400 Bad Request\r\n" * 9])
def test_a_server_that_hangs_up_is_not_waited_for(monkeypatch, answer):
    monkeypatch.setattr(broker, "KEEPALIVE_S", 3600)

    async def hang_up(reader, writer):
        await reader.read(1000)
        writer.write(answer)

    async def main():
        async with serving(hang_up) as port:
            return await refusal(f"mqtt://127.0.0.1:{port}/a")

    assert "use mqtts:// if it needs TLS" in asyncio.run(main())


def test_a_refusal_that_overtakes_the_thread_that_connects_is_still_explained(monkeypatch):
    def late(future, result, set_result=concurrent.futures.Future.set_result):
        time.sleep(0.5)
        set_result(future, result)

    async def refuse(reader, writer):
        await reader.read(1000)
        writer.write(b"\x20\x02\x00\x05")

    async def main():
        async with serving(refuse) as port:
            monkeypatch.setattr(concurrent.futures.Future, "set_result", late)
            return await refusal(f"mqtt://127.0.0.1:{port}/a")

    assert "refused the login" in asyncio.run(main())


def test_a_refused_subscription_is_explained():
    async def refuse(reader, writer):
        await admit(reader, writer, granted=0x80)
        await reader.read()

    async def main():
        async with serving(refuse) as port:
            return await refusal(f"mqtt://127.0.0.1:{port}/a")

    assert "give this user the right to read it" in asyncio.run(main())


def test_a_source_that_is_stopped_during_its_login_leaves_nothing_behind():
    async def main():
        asked, stopped, heard = asyncio.Event(), asyncio.Event(), []

        async def slow(reader, writer):
            await reader.read(1000)
            asked.set()
            await stopped.wait()
            writer.write(b"\x20\x02\x00\x00")
            heard.append(await reader.read())

        async with serving(slow) as port:
            before, threads = live.resources(), set(threading.enumerate())
            async with live.running(f"mqtt://127.0.0.1:{port}/a"):
                await asked.wait()
            stopped.set()
            await live.until(lambda: live.resources() == before)
            await live.until(lambda: set(threading.enumerate()) <= threads)
        return heard

    with live.no_garbage_collection():
        assert asyncio.run(main()) == [b"\xe0\x00"]  # DISCONNECT


def test_messages_that_share_a_tls_record_all_arrive(tmp_path):
    """The socket is empty after the first is read, so it would never wake the loop again."""
    words = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker "
        "-addext subjectAltName=IP:127.0.0.1 -keyout key -out cert"
    )
    command = [program("openssl"), *words.split()]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(tmp_path / "cert", tmp_path / "key")

    async def burst(reader, writer):
        await admit(reader, writer)
        writer.write(b"".join(map(ecg, range(3000))))
        await reader.read()

    async def main():
        async with serving(burst, ssl=tls) as port:
            url = f"mqtts://127.0.0.1:{port}/a?ca_file={tmp_path / 'cert'}"
            async with live.running(url) as sink:
                await live.until(lambda: len(sink["a"].samples) == 30_000)
        return sink["a"].samples[::10].tolist()

    assert asyncio.run(main()) == list(range(3000))
