import asyncio
import socket
import ssl
import subprocess

import pytest

from somnobeat.devices.mqtt import broker as broker_module
from somnobeat.devices.mqtt import client as client_module
from somnobeat.devices.mqtt.broker import parse_url
from somnobeat.devices.mqtt.client import MqttError, Will
from tests.devices.live import until
from tests.support import Broker, program


def connect(broker, **options):
    return parse_url(f"mqtt://127.0.0.1:{broker.port}")[0].client(**options)


def test_a_write_and_the_loss_of_the_connection_in_one_turn_leave_no_traceback(tmp_path):
    """As when the process has been stopped for longer than the keep-alive."""

    async def main():
        errors = []
        asyncio.get_running_loop().set_exception_handler(lambda _, error: errors.append(error))
        async with connect(broker) as client:
            await asyncio.sleep(0.01)
            broker.stop()
            for failing in (
                client.publish("a", "b", 1),
                client.until_lost(),
                client.subscribe("a"),
            ):
                with pytest.raises(MqttError):
                    await failing
            await asyncio.sleep(0.01)
        return errors

    with Broker(tmp_path) as broker:
        assert asyncio.run(main()) == []


def test_the_will_is_published_only_if_there_was_no_goodbye(tmp_path):
    async def main():
        heard = []
        async with connect(broker, on_message=lambda m: heard.append(m.payload)) as listener:
            await listener.subscribe("will")
            async with connect(broker, will=Will("will", b"polite")):
                pass
            async with connect(broker, will=Will("will", b"cut off")) as client:
                client._socket.shutdown(socket.SHUT_RDWR)
                await until(lambda: heard)
        return heard

    with Broker(tmp_path) as broker:
        assert asyncio.run(main()) == [b"cut off"]


def test_a_broker_that_falls_silent_is_noticed(monkeypatch):
    monkeypatch.setattr(broker_module, "KEEPALIVE_S", 1)
    monkeypatch.setattr(client_module, "_KEEPALIVE_CHECK_S", 0.05)

    async def accept_and_hang(reader, writer):
        writer.write(b"\x20\x02\x00\x00")
        await reader.read()
        writer.close()

    async def main():
        async with await asyncio.start_server(accept_and_hang, "127.0.0.1") as server:
            port = server.sockets[0].getsockname()[1]
            async with parse_url(f"mqtt://127.0.0.1:{port}")[0].client() as client:
                with pytest.raises(MqttError):
                    await client.until_lost()
            await asyncio.sleep(0.05)

    asyncio.run(main())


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
        writer.write(b"\x20\x02\x00\x00" + b"".join(b"\x30\x04\x00\x01a%c" % n for n in range(200)))
        await reader.read()
        writer.close()

    async def main():
        heard = []
        async with await asyncio.start_server(burst, "127.0.0.1", ssl=tls) as server:
            port = server.sockets[0].getsockname()[1]
            broker, _ = parse_url(f"mqtts://127.0.0.1:{port}?ca_file={tmp_path / 'cert'}")
            async with broker.client(on_message=lambda message: heard.extend(message.payload)):
                await until(lambda: len(heard) == 200)
            await asyncio.sleep(0.05)
        return heard

    assert asyncio.run(main()) == list(range(200))
