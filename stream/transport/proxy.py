"""Joins several monitors behind one endpoint, with ZeroMQ's own proxy."""

from collections.abc import Callable, Sequence

import zmq

from .sockets import QUEUED_EVENTS, ClientKeys, Server, connect


def run_proxy(
    monitors: Sequence[str],
    endpoint: str,
    server: Server,
    keys: ClientKeys,
    on_ready: Callable[[str], object],
) -> None:
    """Runs until interrupted. Monitors may come and go."""
    inward, outward = server.context.socket(zmq.XSUB), server.context.socket(zmq.XPUB)
    try:
        inward.linger = outward.linger = 0
        inward.sndhwm = 0  # or subscriptions beyond the limit would be dropped
        outward.sndhwm = QUEUED_EVENTS
        outward.xpub_verbose = 1  # pass every subscription on, so that monitors greet newcomers
        keys.apply(inward)
        for monitor in monitors:
            connect(inward, monitor)
        on_ready(server.listen(outward, endpoint, "--pub"))
        zmq.proxy(inward, outward)
    finally:
        server.close()
