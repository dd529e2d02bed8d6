"""Runs a command of Somnobeat on a virtual clock. `scripted.py` writes the plan to its input."""

import asyncio
import json
import os
import runpy
import selectors
import signal
import sys
import time

import numpy as np


def sender(url):
    # Not imported sooner, since the product must find the clocks already replaced.
    from somnobeat.devices.live import AccelerationSamples, Device, Samples

    class Sender(Device):
        silence_s = 1e9

        async def packets(self):
            clock.start()
            for at_s, second, error_s, heart in plan["senders"][self.name]:
                await asyncio.sleep(at_s - clock.now_s)
                stamp = (
                    {}
                    if error_s is None
                    else {"stamp_s": plan["start"] + second + error_s, "dated": True}
                )
                if heart:
                    yield Samples(np.full(100, second), 100, **stamp)
                yield AccelerationSamples(np.full((10, 3), second % 100_000), 10, **stamp)
            await asyncio.Event().wait()

    return Sender(url)


class Clock(selectors.DefaultSelector):
    """Once a sender runs, time passes only while the loop is idle and waits for no thread."""

    def __init__(self):
        super().__init__()
        self.monotonic_s, self.error_s, self.jobs, self._zero_s = 0.0, 0.0, 0, None

    @property
    def now_s(self):
        """On the plan's time line."""
        return plan["from_s"] if self._zero_s is None else self.monotonic_s - self._zero_s

    def start(self):
        if self._zero_s is None:
            self._zero_s, loop = self.monotonic_s - plan["from_s"], asyncio.get_running_loop()
            loop.call_at(self._zero_s + plan["until_s"], os.kill, os.getpid(), signal.SIGTERM)
            if plan["jump"]:
                loop.call_at(self._zero_s + plan["jump"][0], self._jump, *plan["jump"][1:])

    def select(self, timeout=None):
        if self.jobs or timeout is None:
            return super().select(timeout)
        if not (ready := super().select(timeout if self._zero_s is None else 0)):
            self.monotonic_s += timeout
        return ready

    def _jump(self, by_s, passed):
        self.monotonic_s += by_s * passed
        self.error_s += by_s * (not passed)


class Loop(asyncio.SelectorEventLoop):
    def __init__(self):
        super().__init__(clock)

    def run_in_executor(self, *args):
        clock.jobs += 1
        job = super().run_in_executor(*args)
        job.add_done_callback(lambda _: setattr(clock, "jobs", clock.jobs - 1))
        return job


if __name__ == "__main__":
    plan = json.load(sys.stdin)
    clock = Clock()
    time.time = lambda: plan["start"] + clock.now_s + clock.error_s
    time.monotonic = lambda: clock.monotonic_s
    time.clock_gettime = lambda _: clock.monotonic_s
    asyncio.SelectorEventLoop = Loop
    runpy.run_module("somnobeat.stream", run_name="__main__")
