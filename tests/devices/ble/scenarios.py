"""Makes a simulated sensor send until something has happened."""

import asyncio
import itertools
import time


async def repeat(action, done):
    async with asyncio.timeout(60):
        for number in itertools.count():
            if done():
                return
            action(number)
            await asyncio.sleep(0.02)


def beat_until(sensor, done):
    return repeat(lambda number: sensor.beat(0.5 + number % 2 / 8), done)


def ecg_until(sensor, done):
    return repeat(lambda _: sensor.ecg([0, 500, 0], time.monotonic()), done)
