"""Admits only the clients whose public keys lie in a folder."""

import asyncio
import threading
from pathlib import Path
from typing import Any

import zmq
from zmq.auth import Authenticator

_POLL_MS = 100


class AllowList:
    """pyzmq's own thread for this waits on the default event loop, which cannot on Windows."""

    def __init__(self, context: zmq.Context[Any], folder: Path) -> None:
        self._authenticator = Authenticator(context)
        self._authenticator.start()
        self._authenticator.configure_curve(location=folder)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="authenticator", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._authenticator.stop()

    def _run(self) -> None:
        socket = self._authenticator.zap_socket
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            while not self._stopping.is_set():
                if socket.poll(_POLL_MS):
                    runner.run(self._authenticator.handle_zap_message(socket.recv_multipart()))
