"""Where a broker is and how to log in, for MQTT input and output alike."""

import functools
import logging
import os
import secrets
import socket
import ssl
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

import aiomqtt
from aiomqtt import Message, MqttCodeError, MqttError, Will

from ..errors import InputError
from ..live.options import Options, split_url
from .connection import MAX_IN_FLIGHT, Connection

USER_VARIABLE = "SOMNOBEAT_MQTT_USER"
PASSWORD_VARIABLE = "SOMNOBEAT_MQTT_PASSWORD"
KEEPALIVE_S = 10
"""A broker that vanishes without a word is noticed within twice this time."""

_UNHEARD = logging.Logger("aiomqtt", logging.CRITICAL)  # `explain` says it better, and once
_OPTIONS = ("password_file", "ca_file", "cert_file", "key_file")
_PASSWORD_CURE = f"put it in {PASSWORD_VARIABLE}, or name a file with ?password_file=PATH"
_LOGIN_REFUSED = (134, 135)  # MQTT reason codes: bad user name or password; not authorised
_AUTHORITY_CURE = "name the authority that signed it with ?ca_file=PATH"
_STRICT_CURE = (
    "Python insists on extensions that many home-made certificates lack. Make the "
    "authority's again with `-addext keyUsage=critical,keyCertSign`, and sign the broker's with "
    "subjectAltName and authorityKeyIdentifier"
)
_CERTIFICATE_CURES = {  # by OpenSSL's X509_V_ERR codes
    **dict.fromkeys((9, 10), "renew it, or correct this computer's clock"),
    **dict.fromkeys((62, 64), "use the host name that it was made for"),
    **dict.fromkeys(range(79, 94), _STRICT_CURE),
}


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    topic: str
    """The URL's path without its first slash; may be empty."""
    tls: ssl.SSLContext | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def connect(
        self, on_message: Callable[[Message], None], will: Will | None = None
    ) -> Connection:
        make_client = functools.partial(
            aiomqtt.Client,
            self.host,
            self.port,
            identifier=f"somnobeat-{secrets.token_hex(6)}",
            username=self.user,
            password=self.password,
            tls_context=self.tls,
            will=will,
            max_inflight_messages=MAX_IN_FLIGHT,
            keepalive=KEEPALIVE_S,
            timeout=2 * KEEPALIVE_S,  # The keep-alive must come first: only it closes the socket.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_UNHEARD,
        )
        return Connection(make_client, on_message)

    def explain(self, error: MqttError) -> str:
        """One line on a failure to connect: the cause, then the cure."""
        if _login_refused(error):
            return (
                f"The broker at {self} refused the login: give the user as mqtt://USER@HOST, "
                f"check the password, and {_PASSWORD_CURE}."
            )
        cause = error.__cause__
        if isinstance(cause, ssl.SSLCertVerificationError):
            cure = _CERTIFICATE_CURES.get(cause.verify_code, _AUTHORITY_CURE)
            why = cause.verify_message.rstrip(".")
            return f"The certificate of {self} is not trusted ({why}): {cure}."
        if isinstance(cause, socket.gaierror):
            return f"The host {self.host!r} is unknown: check its spelling and the network."
        if isinstance(cause, ConnectionRefusedError):
            return f"No broker answers at {self}: start it, or correct the host and port."
        other = "mqtt:// if it has no TLS" if self.tls else "mqtts:// if it needs TLS"
        return (
            f"Cannot talk to the broker at {self} ({error}): "
            f"check the host and port, and use {other}."
        )


def is_mistake(error: MqttError) -> bool:
    """Whether the login or the certificate was refused, which trying again will not cure."""
    return _login_refused(error) or isinstance(error.__cause__, ssl.SSLCertVerificationError)


def _login_refused(error: MqttError) -> bool:
    return isinstance(error, MqttCodeError) and error.rc in _LOGIN_REFUSED


def parse_url(url: str, extra_options: Collection[str] = ()) -> tuple[Broker, Options]:
    """Read `mqtt[s]://[user@]host[:port]/topic?options`. The caller reads its `extra_options`."""
    scheme, _, rest = url.partition("://")
    if scheme.lower() not in ("mqtt", "mqtts"):
        raise InputError("That is not a broker's URL: write mqtt://HOST:1883/TOPIC or mqtts://...")
    secure = scheme.lower() == "mqtts"
    target, _, query = rest.partition("?")
    authority, _, topic = target.partition("/")
    if ":" in authority.rpartition("@")[0] or "password=" in query:
        raise InputError(f"Other users could read a password in the URL: {_PASSWORD_CURE}.")
    try:
        address = urlsplit(f"//{authority}")
        host, port = address.hostname or "", address.port
        host.encode("idna")
    except ValueError:
        host, port = "", None
    if not host or port == 0:
        raise InputError("The broker's host or port is not valid: write mqtt://HOST:1883/TOPIC.")
    options = split_url(url, (*_OPTIONS, *extra_options))[1]
    user = unquote(address.username or "") or os.environ.get(USER_VARIABLE)
    if "password_file" in options and not user:
        raise InputError("A password needs a user: write mqtt://USER@HOST/TOPIC.")
    broker = Broker(
        host,
        port or (8883 if secure else 1883),
        unquote(topic),
        _tls(options, secure),
        user,
        _password(options),
    )
    return broker, options


def _password(options: Options) -> str | None:
    path = options.text("password_file")
    if path is None:
        return os.environ.get(PASSWORD_VARIABLE)
    try:
        with Path(path).expanduser().open(encoding="utf-8-sig") as file:
            return file.readline(4096).rstrip("\r\n")
    except (OSError, ValueError) as error:
        why = error.strerror if isinstance(error, OSError) else "not UTF-8 text"
        raise InputError(
            f"Cannot read the password file {path!r} ({why}): check its path and permissions."
        ) from None


def _tls(options: Options, secure: bool) -> ssl.SSLContext | None:
    authority, certificate, key = (
        os.path.expanduser(path) if (path := options.text(name)) else None
        for name in ("ca_file", "cert_file", "key_file")
    )
    if not secure:
        if authority or certificate or key:
            raise InputError("Certificates need TLS: write mqtts:// in place of mqtt://.")
        return None
    if key and not certificate:
        raise InputError("key_file needs its certificate: add cert_file=PATH.")
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        files = ", ".join(filter(None, (authority, certificate, key)))
        raise InputError(
            f"Cannot load {files} ({error.strerror}): give readable, unencrypted PEM files."
        ) from None
    context.sslsocket_class = _TlsSocket
    return context


class _TlsSocket(ssl.SSLSocket):
    """Closes when the handshake fails, since aiomqtt just lets go of it."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise
