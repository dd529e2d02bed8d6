"""ZeroMQ endpoints and CURVE keys, for publisher, proxy and subscriber alike."""

import ipaddress
import logging
import os
import socket as inet
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq
import zmq.auth
from zmq.utils import z85

from ...devices.errors import InputError
from .authenticator import AllowList

MAX_REQUEST_BYTES = 4096
QUEUED_EVENTS = 50_000  # for each subscriber: a whole night. Beyond it, that subscriber loses some

_log = logging.getLogger(__name__)
Socket = zmq.Socket[Any]


def tcp_host(endpoint: str) -> str | None:
    return endpoint[len("tcp://") :].rpartition(":")[0] if endpoint.startswith("tcp://") else None


def _is_local(endpoint: str) -> bool:
    host = tcp_host(endpoint)
    try:
        return host in (None, "lo") or ipaddress.ip_address((host or "").strip("[]")).is_loopback
    except ValueError:
        return False


def _check_form(endpoint: str) -> None:
    port = endpoint.rpartition(":")[2]
    # ZeroMQ itself would take a port above 65535 modulo 65536.
    tcp = tcp_host(endpoint) and (port == "*" or (port.isdecimal() and int(port) < 65536))
    if not tcp and not endpoint.startswith("ipc://"):
        raise InputError(f"{endpoint!r} is no endpoint; write it like tcp://127.0.0.1:5556")


def _ipc_in_use(endpoint: str) -> bool:
    """ZeroMQ would silently take over the path, whatever or whoever is there."""
    path = endpoint.removeprefix("ipc://")
    if path == endpoint or not os.path.exists(path):
        return False
    with inet.socket(inet.AF_UNIX) as probe:
        return not Path(path).is_socket() or probe.connect_ex(path) == 0


def bind(socket: Socket, endpoint: str, flag: str) -> str:
    """Returns the endpoint as bound, with a wildcard port filled in."""
    _check_form(endpoint)
    endpoint = endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:")
    socket.maxmsgsize = MAX_REQUEST_BYTES
    socket.ipv6 = "[" in endpoint
    socket.tcp_keepalive = 1
    try:
        if _ipc_in_use(endpoint):
            raise zmq.ZMQError(zmq.EADDRINUSE)
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise InputError(
                f"{endpoint} is already in use; stop the other program or choose another {flag}"
            ) from error
        raise InputError(
            f"cannot listen on {endpoint} ({zmq.strerror(error.errno or 0)}); "
            f"give {flag} an address of this computer"
        ) from error
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(socket: Socket, endpoint: str) -> None:
    _check_form(endpoint)
    socket.ipv6 = "[" in endpoint
    # Without probes, a peer that lost its power would be waited for for ever.
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 10, 5
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise InputError(f"cannot connect to {endpoint}; check the host and port") from error


def create_keys(stem: Path) -> tuple[Path, Path]:
    """Write STEM.key, which may be shared, and STEM.key_secret, which only its owner can read."""
    public, secret = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    if public.exists() or secret.exists():
        raise InputError(f"keys called {stem} exist already; choose another name")
    stem.parent.mkdir(parents=True, exist_ok=True)
    secret.touch(0o600)
    zmq.auth.create_certificates(stem.parent, stem.name)
    return public, secret


def _load(path: Path | str) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if any(len(z85.decode(key)) != 32 for key in (public, secret or public)):
            raise ValueError("wrong length")
    except Exception as error:
        raise InputError(f"{path} is not a readable key; make one with `somnobeat keys`") from error
    return public, secret


def _load_pair(path: Path | str) -> tuple[bytes, bytes]:
    public, secret = _load(path)
    if secret is None:
        raise InputError(f"{path} is a public key; give the .key_secret file")
    return public, secret


@dataclass(frozen=True)
class ClientKeys:
    """With no key of its own, a client makes one up, which an allow-list will refuse."""

    server_key: Path | str | None = None
    key: Path | str | None = None

    def apply(self, socket: Socket) -> None:
        if self.server_key is None:
            if self.key is not None:
                raise InputError("a client key needs the server's public key too; add that")
            return
        pair = zmq.curve_keypair() if self.key is None else _load_pair(self.key)
        socket.curve_publickey, socket.curve_secretkey = pair
        socket.curve_serverkey, _ = _load(self.server_key)


class Server:
    """A context whose listening sockets share one key and one list of allowed clients."""

    def __init__(self, key: Path | None = None, allow: Path | None = None) -> None:
        self._pair = _load_pair(key) if key else None
        if allow and not key:
            raise InputError("--allow needs encryption; add --key")
        if allow and not [_load(path) for path in allow.glob("*.key")]:
            raise InputError(f"{allow} holds no .key file; put the clients' public keys there")
        self.context: zmq.Context[Any] = zmq.Context()
        self._authenticator = AllowList(self.context, allow) if allow else None

    def listen(self, socket: Socket, endpoint: str, flag: str) -> str:
        if self._pair:
            socket.curve_publickey, socket.curve_secretkey = self._pair
            socket.curve_server = True
        bound = bind(socket, endpoint, flag)
        if not self._pair and not _is_local(bound):
            _log.warning(
                "anyone who can reach %s can read the events; see `somnobeat keys --help`", bound
            )
        return bound

    def close(self) -> None:
        """Waits for what is still queued, as long as each socket's linger allows."""
        if self._authenticator:
            self._authenticator.stop()
        self.context.destroy()
