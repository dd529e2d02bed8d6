"""Keeps acceleration running beside the ECG, which must never suffer for it."""

import asyncio

from bleak.exc import BleakError

from ..live.clock import now_s
from .maker import Maker, RefusedError
from .notifications import Sensor

SILENCE_S = 45.0
FIRST_PAUSE_S = 60.0


async def keep_motion(maker: Maker, sensor: Sensor) -> None:
    """Runs until cancelled, or until the sensor turns out not to give any."""
    if sensor.motion_failures >= 2:  # The request itself may be what breaks the link.
        sensor.warn("motion", "The link keeps breaking, so acceleration is left off for a while.")
        await asyncio.sleep(FIRST_PAUSE_S * 4 ** (sensor.motion_failures - 2))
    sensor.motion_failures += 1
    why = await _stream(maker, sensor)
    if maker.connection.client.is_connected:
        sensor.motion_failures = 0
        problem = f"No acceleration from this sensor: {why}."
        sensor.warn("motion", f"{problem} The night goes on without movement and position.")


async def _stream(maker: Maker, sensor: Sensor) -> str:
    """Asks again whenever the acceleration stops. Returns why there is none."""
    while True:
        asked_s = now_s()
        try:
            await maker.start_motion()
        except (RefusedError, BleakError, OSError, EOFError) as error:
            return str(error) or "it does not answer"
        while (left_s := max(asked_s, sensor.reception.motion_s) + SILENCE_S - now_s()) > 0:
            await asyncio.sleep(left_s)
            sensor.motion_failures = 0
        if sensor.reception.motion_s < asked_s:
            return f"none came within {SILENCE_S:g} s"
        sensor.warn("motion stopped", "The sensor's acceleration stopped. Asking for it again.")
