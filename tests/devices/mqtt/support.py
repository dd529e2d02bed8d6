import asyncio

import aiomqtt
import pytest

from somnobeat.devices import InputError
from somnobeat.devices.registry import open_source
from tests.devices import live

SECRET = "open sesame"


def publisher(broker):
    return aiomqtt.Client("127.0.0.1", broker.port, timeout=60)


async def refusal(url):
    """The message with which a source gives up at its start."""
    with pytest.raises(InputError) as caught:
        await asyncio.wait_for(open_source(url).run(live.Collector()), 40)
    assert SECRET not in str(caught.value)
    return str(caught.value)
