"""Who may see the page: the Host and Origin checks, and the token."""

import hashlib
import hmac
import ipaddress
import re
import socket

from aiohttp import web
from aiohttp.typedefs import Handler

from ....devices.errors import InputError
from . import ASSETS

MIN_TOKEN_CHARS = 16
"""Beyond loopback only. At this length guessing is hopeless, so attempts need no counting."""

_COOKIE_AGE_S = 365 * 86400
_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]+))(?::\d{1,5})?")
_MAKE_TOKEN = "python -c 'import secrets; print(secrets.token_urlsafe())' makes one"


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


class Access:
    def __init__(self, host: str, port: int, token: str | None) -> None:
        self._host = host.lower()
        if not _is_loopback(self._host):
            if not token:
                raise InputError(
                    f"the web page on {host or 'all addresses'} would be open to the network: "
                    f"give a token in SOMNOBEAT_WEB_TOKEN or --web-token-file ({_MAKE_TOKEN})"
                )
            if len(token) < MIN_TOKEN_CHARS:
                raise InputError(
                    "the web token is short enough to guess: "
                    f"use {MIN_TOKEN_CHARS} characters or more ({_MAKE_TOKEN})"
                )
        self._digest = _digest(token) if token else None
        self._machine = socket.gethostname().lower().partition(".")[0]
        # Browsers do not keep cookies apart by port, and one computer may run several monitors.
        self._cookie = f"somnobeat-{port}"
        self._login_page = (ASSETS / "login.html").read_text(encoding="utf-8")

    @property
    def public_host(self) -> str:
        """The host as it goes into a URL."""
        address = _address(self._host)
        if not self._host or (address and address.is_unspecified):
            return socket.gethostname()
        return f"[{self._host}]" if ":" in self._host else self._host

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "").lower()
        if not self._knows(host):
            raise web.HTTPForbidden(text="Unknown host name: use the monitor's own address.")
        origin = request.headers.get("Origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="Other sites may not read this monitor.")
        if self._digest is None or self._authorised(request):
            if "token" not in request.query:
                return await handler(request)
            return web.Response(status=303, headers={"Location": "/"})
        if self._matches(_digest(request.query.get("token", ""))):
            # The redirect takes the token out of the address bar.
            response = web.Response(status=303, headers={"Location": "/"})
            response.set_cookie(
                self._cookie, self._digest, max_age=_COOKIE_AGE_S, httponly=True, samesite="Lax"
            )
            return response
        return web.Response(
            status=401,
            text=self._login_page,
            content_type="text/html",
            headers={"WWW-Authenticate": "Bearer"},
        )

    def _knows(self, host_header: str) -> bool:
        """Refuse strangers' names: a site can point its own name at us (DNS rebinding)."""
        match = _HOST.fullmatch(host_header)
        if match is None:
            return False
        name = match["v6"] or match["name"]
        if _is_loopback(name):
            return True
        if self._digest is None:
            return False
        # The computer's name counts in any domain, for bedside.local, bedside.lan and the like.
        return bool(_address(name)) or name == self._host or name.split(".")[0] == self._machine

    def _authorised(self, request: web.Request) -> bool:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self._matches(_digest(token))
        return self._matches(request.cookies.get(self._cookie, ""))

    def _matches(self, digest: str) -> bool:
        return hmac.compare_digest(digest.encode(errors="replace"), (self._digest or "").encode())
