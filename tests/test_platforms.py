"""Other platforms and versions, as far as stand-ins on Linux can show them."""

import asyncio
import subprocess
import sys

import pytest
import rich.console
import zmq

from somnobeat.devices import Status
from somnobeat.stream.outputs import terminal
from somnobeat.stream.transport.sockets import ClientKeys, Server, connect, create_keys
from tests.devices import live
from tests.devices.mqtt.support import refusal
from tests.support import Broker, program


def test_the_allow_list_needs_nothing_of_the_default_event_loop(tmp_path, monkeypatch):
    class Proactor(asyncio.SelectorEventLoop):
        def add_reader(self, *_):
            raise NotImplementedError

    monkeypatch.setattr(asyncio, "new_event_loop", Proactor)
    server_key, secret = create_keys(tmp_path / "server")
    _, key = create_keys(tmp_path / "allowed" / "app")
    server = Server(secret, tmp_path / "allowed")
    with server.context.socket(zmq.PULL) as pull, server.context.socket(zmq.PUSH) as push:
        push.linger = 0
        ClientKeys(server_key, key).apply(push)
        connect(push, server.listen(pull, "tcp://127.0.0.1:*", "--pub"))
        push.send(b"hello")
        assert pull.poll(30_000) and pull.recv() == b"hello"
    server.close()


@pytest.mark.parametrize("classic", [False, True])
def test_the_classic_windows_console_gets_plain_lines(monkeypatch, classic):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(rich.console, "detect_legacy_windows", lambda: classic)
    assert terminal.can_redraw() != classic


def test_strict_certificate_checks_get_their_own_cure(tmp_path):
    def openssl(words):
        command = [program("openssl"), *words.split()]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    def url(authority):
        return f"mqtts://127.0.0.1:{server.port}/a?ca_file={tmp_path / authority}"

    async def first_status(authority):
        async with live.running(url(authority)) as sink:
            await live.until(lambda: sink["a"].states)
        return sink["a"].of(Status)[0].detail

    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    openssl(f"req -x509 {new_key} -subj /CN=ca -keyout ca.key -out plain.crt")
    openssl("req -x509 -key ca.key -subj /CN=ca -addext keyUsage=critical,keyCertSign -out ca.crt")
    openssl(f"req {new_key} -subj /CN=broker -keyout key.pem -out request")
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1\nauthorityKeyIdentifier=keyid\n")
    openssl("x509 -req -in request -CA plain.crt -CAkey ca.key -extfile names -out cert.pem")
    files = f"certfile {tmp_path}/cert.pem\nkeyfile {tmp_path}/key.pem\nallow_anonymous true"
    with Broker(tmp_path, files) as server:
        said = asyncio.run(refusal(url("plain.crt")))
        assert "key usage" in said and "-addext keyUsage" in said and "ca_file" not in said
        assert asyncio.run(first_status("ca.crt")).startswith("Subscribed")
