import asyncio

from somnobeat.devices.mqtt.broker import parse_url
from tests.support import Broker


def test_a_ping_and_the_loss_of_the_connection_in_one_turn_leave_no_traceback(tmp_path):
    """As when the process has been stopped for longer than the keep-alive."""

    async def main():
        errors = []
        asyncio.get_running_loop().set_exception_handler(lambda _, error: errors.append(error))
        async with parse_url(f"mqtt://127.0.0.1:{broker.port}/a")[0].client() as client:
            await asyncio.sleep(0.01)
            broker.stop()
            client._client._send_pingreq()
            client._client.loop_read()
            assert client._client.socket() is None
            await asyncio.sleep(0.01)
        return errors

    with Broker(tmp_path) as broker:
        assert asyncio.run(main()) == []
