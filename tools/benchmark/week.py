"""Seven simulated days through one monitor: memory, and drift of the running state."""

import numpy as np
import psutil

from somnobeat.devices import Ecg
from somnobeat.devices.simulator import open_simulation
from somnobeat.stream import Hrv, Pipeline, Status, Subscriber

from .processes import free_port, monitor, off_measured_core

_INDICES = ("hr_bpm", "rmssd_ms", "sdnn_ms", "vlf_n", "lf_n", "hf_n", "hf_pole_hz", "apen")


def week(days: int = 7) -> None:
    """Memory day by day, and the last hour's indices against a pipeline started an hour before."""
    off_measured_core()
    url, end_s = f"sim://?hours={24 * days}&fs=130&noise=0.02", days * 86400
    pub = f"tcp://127.0.0.1:{free_port()}"
    marks_s = {3600, *range(86400, end_s, 86400), end_s - 3600}
    aged: dict[float, Hrv] = {}
    with (
        Subscriber(pub, types=["hrv", "status"]) as subscriber,
        monitor(url, "--speed", "inf", "--pub", pub) as process,
    ):
        for event in subscriber:
            if isinstance(event, Status) and event.state == "ended":
                break
            if isinstance(event, Hrv) and event.t > end_s - 3600:
                aged[event.t] = event
            elif isinstance(event, Hrv) and event.t in marks_s:
                rss_mb = psutil.Process(process.pid).memory_info().rss / 1e6
                print(f"after {event.t / 3600:.0f} h: {rss_mb:.1f} MB", flush=True)

    pipeline, differences = Pipeline(), []
    for chunk in open_simulation(url).chunks():
        if isinstance(chunk, Ecg) and chunk.t_s > end_s - 7200:
            for fresh in pipeline.push(chunk):
                if isinstance(fresh, Hrv) and (old := aged.get(fresh.t)):
                    pairs = np.array(
                        [[getattr(e, i) for i in _INDICES] for e in (old, fresh)], float
                    )
                    differences.append(np.abs(np.diff(np.nan_to_num(pairs), axis=0))[0])
    print(f"largest difference from a fresh pipeline, over {len(differences)} steps:")
    for index, difference in zip(_INDICES, np.max(differences, axis=0), strict=True):
        print(f"  {index} {difference:.4g}")
