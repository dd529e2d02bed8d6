import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import urllib.request

import jsonschema
import pytest

from somnobeat.devices.night.reader import NightRecording
from somnobeat.stream import Subscriber
from somnobeat.stream.events import EVENT_TYPES, encode
from tests.stream.running import analyzed, endpoint, refusal, run, started, stop, until_ended
from tests.support import ROOT, SOMNOBEAT, free_port, wait_for

SHORT = "sim://?hours=0.1&fs=130"


@pytest.mark.parametrize("name", ["ecg/mitdb/100.hea", "nights/ucddb/ucddb002.beats.csv"])
def test_the_readme_subscriber_gets_what_analyze_writes(data, tmp_path, name):
    pub, received = endpoint(), tmp_path / "received"
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    (code,) = [block for block in blocks if "import zmq" in block]
    assert len(code.splitlines()) <= 10
    code = code.replace("tcp://127.0.0.1:5556", pub).replace("while", "print(flush=True)\nwhile")
    with (
        received.open("w") as file,
        subprocess.Popen([sys.executable, "-c", code], stdout=file) as app,
    ):
        try:
            wait_for(received.read_text)
            assert run("monitor", data / name, "--speed", "inf", "--pub", pub).returncode == 0
            wait_for(lambda: '"ended"' in received.read_text())
        finally:
            app.kill()
    events = [json.loads(line) for line in received.read_text().splitlines()[1:]]
    assert [e for e in events if e["type"] != "status"] == analyzed(data / name, tmp_path / "out")


def test_every_type_of_event_fits_the_published_schema(tmp_path):
    schema = json.loads(run("schema").stdout)
    assert schema == json.loads((ROOT / "docs/events.schema.json").read_text())
    pub = endpoint()
    with Subscriber(pub, types="status") as subscriber, started("monitor", SHORT, "--pub", pub):
        status = json.loads(encode(subscriber.get(60)))
    events = [*analyzed("sim://?hours=2&fs=100&dropouts=1", tmp_path), status]
    examples = {(event["type"], event.get("stage")): event for event in events}
    assert {kind for kind, _ in examples} == EVENT_TYPES.keys()
    for event in examples.values():
        jsonschema.validate(event, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(status | {"state": "dozing"}, schema)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_night_in_order(number):
    pub = endpoint()
    with Subscriber(pub) as subscriber, started("monitor", "sim://", "--pub", pub) as monitor:
        assert subscriber.get(60).state == "streaming"
        assert stop(monitor, number) == 0
        until_ended(subscriber)


def test_a_killed_replay_goes_on_in_the_same_file_but_a_finished_one_does_not(tmp_path):
    pub = endpoint()
    command = "monitor", SHORT, "--pub", pub, "--record", tmp_path, "--speed"
    with Subscriber(pub, types="stage") as subscriber, started(*command, 20):
        assert subscriber.get(60)
        wait_for(lambda: [p for p in tmp_path.glob("*.night") if NightRecording(p).end_s > 5])
    assert run(*command, "inf").returncode == 0
    (path,) = tmp_path.glob("*.night")
    stored = [
        json.loads(line) for line in b"".join(NightRecording(path).event_lines()).splitlines()
    ]
    assert [event["reason"] for event in stored if event["type"] == "gap"] == ["restart"]
    assert [event["t"] for event in stored if event["type"] == "stage"] == list(range(0, 360, 30))
    assert run(*command, "inf").returncode == 0
    assert len(list(tmp_path.glob("*.night"))) == 2


def test_a_cut_off_night_is_reported_and_exported_as_far_as_it_goes(tmp_path):
    run("monitor", "sim://?hours=1", "--speed", "inf", "--pub", endpoint(), "--record", tmp_path)
    whole = next(tmp_path.glob("*.night")).read_bytes()
    (tmp_path / "cut.night").write_bytes(whole[: len(whole) * 2 // 3])
    for command, product in (("report", "cut.html"), ("export", "cut/beat.csv")):
        result = run(command, "cut.night", cwd=tmp_path)
        assert (result.returncode, result.stderr.count("damaged")) == (0, 1)
        assert (tmp_path / product).exists()
    assert 1 < len((tmp_path / "cut/stage.csv").read_text().splitlines()) < 121


def test_demo_says_that_it_is_synthetic_and_prints_plain_lines_into_a_pipe():
    result = run("demo", "--hours", 0.1, "--speed", "inf", "--pub", endpoint(), "--web-listen", 0)
    assert result.returncode == 0
    assert "synthetic" in result.stderr
    assert "Live page: http://127.0.0.1:" in result.stderr
    assert re.search(r"^\+0:05:30  demo  (wake|light) \(\d+%\)$", result.stdout, re.MULTILINE)
    assert "\x1b" not in result.stdout


def test_a_terminal_gets_the_live_view():
    master, slave = pty.openpty()
    command = [*SOMNOBEAT, "monitor", SHORT, "--speed", "300", "--pub", endpoint()]
    shown = b""
    with subprocess.Popen(command, stdout=slave, env=os.environ | {"TERM": "xterm"}) as monitor:
        while b"ended" not in shown:
            shown += os.read(master, 65536)
    os.close(master)
    os.close(slave)
    assert monitor.returncode == 0
    assert re.search(rb"\d+ bpm", shown)
    assert b"\x1b[" in shown


def test_a_full_pipe_does_not_stall_the_monitor():
    pub = endpoint()
    command = "monitor", f"sim://?hours=6&fs=100&name={'x' * 100}", "--speed", "inf", "--pub", pub
    with (
        Subscriber(pub, types=["stage", "status"]) as subscriber,
        started(*command, stdout=subprocess.PIPE) as monitor,
    ):
        assert len(until_ended(subscriber)) == 720
        assert monitor.wait(60) == 0


def test_a_port_in_use_is_one_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "--pub" in refusal("monitor", SHORT, "--pub", f"tcp://127.0.0.1:{port}")
        assert "--metrics" in refusal("monitor", SHORT, "--pub", endpoint(), "--metrics", port)


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["monitor"], "SOURCE"),
        (["monitor", "nowhere.edf"], "no such file"),
        (["monitor", "ftp://x"], "ftp"),
        (["monitor", SHORT, "--speed", "0"], "--speed"),
        (["monitor", SHORT, "--speed", "fast"], "--speed"),
        (["monitor", SHORT, "--pub", "5556"], "tcp://127.0.0.1:5556"),
        (["monitor", SHORT, "--new-night-at", "noon"], "12:00"),
        (["monitor", SHORT, "--config", "nowhere.toml"], "nowhere.toml"),
        (["analyze", SHORT, "--detector", "best"], "relen"),
        (["analyze", SHORT, "--model", "nowhere.npz"], "nowhere.npz"),
        (["analyze", SHORT, "--out", os.devnull], "--out"),
        (["listen", "--type", "dream"], "stage"),
        (["report"], "NIGHT"),
        (["snore"], "snore"),
    ],
)
def test_bad_input_is_one_line_and_status_2(args, words, tmp_path):
    assert words in refusal(*args, cwd=tmp_path)


def test_settings_come_from_a_file_and_flags_win(tmp_path):
    config, pub = tmp_path / "bed.toml", endpoint()
    config.write_text(f'sources = ["{SHORT}"]\nspeed = inf\npub = "x"\napen-m = 2\nrecord = "~/n"')
    result = run(
        "monitor", "--config", config, "--pub", pub, env=os.environ | {"HOME": str(tmp_path)}
    )
    assert list(tmp_path.glob("n/*.night"))
    assert result.returncode == 0
    assert pub in result.stderr
    config.write_text("sped = 2\n")
    assert "did you mean speed" in refusal("monitor", SHORT, "--config", config)


def test_listen_prints_the_chosen_types():
    pub = endpoint()
    command = [*SOMNOBEAT, "listen", pub, "--type", "stage", "--from-start"]
    with (
        started("monitor", "sim://", "--speed", 300, "--pub", pub),
        subprocess.Popen(command, stdout=subprocess.PIPE) as listener,
    ):
        events = [json.loads(listener.stdout.readline()) for _ in range(3)]
        assert stop(listener, signal.SIGTERM) == 0
    assert [(event["type"], event["t"]) for event in events] == [("stage", t) for t in (0, 30, 60)]


def test_metrics_count_beds_and_gaps():
    port = free_port()

    def scrape():
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as response:
            return response.read().decode()

    with started(
        "monitor", "sim://?dropouts=60", "--speed", 200, "--pub", endpoint(), "--metrics", port
    ):
        wait_for(lambda: 'gap_seconds_total{reason="simulated_dropout"}' in scrape())
        text = scrape()
    for line in ('beds{state="streaming"} 1.0', "lag_seconds ", "reconnects_total 0.0"):
        assert f"\nsomnobeat_{line}" in text


def test_analyze_spreads_over_cores_and_a_bad_file_costs_only_itself(tmp_path):
    result = run("analyze", SHORT, "nowhere.csv", SHORT, "--jobs", 2, "--out", tmp_path / "many")
    assert result.returncode == 2
    assert "nowhere.csv" in result.stderr
    alone = analyzed(SHORT, tmp_path / "one")
    for name in ("sim", "sim-2"):
        lines = (tmp_path / "many" / name / "events.jsonl").read_text().splitlines()
        assert [json.loads(line) for line in lines] == [e | {"source": name} for e in alone]


@pytest.mark.filterwarnings("ignore")  # Dask's own
def test_analyze_on_a_dask_cluster(tmp_path):
    from distributed import LocalCluster

    settings = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", local_directory=tmp_path, **settings) as cluster:
        remote = analyzed(SHORT, tmp_path / "far", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 1
    assert remote == analyzed(SHORT, tmp_path / "near")


def test_analysing_a_file_loads_nothing_of_the_live_path(tmp_path):
    (path := tmp_path / "rr.txt").write_text("1000\n950\n1020\n" * 40)
    code = (
        "import sys; from somnobeat.stream import analyze; assert analyze(sys.argv[1]).events;"
        "print({'somnobeat.devices.live', 'somnobeat.devices.simulator'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "set()\n"


def test_help_and_subscribers_load_nothing_heavy():
    code = (
        "import sys, somnobeat.stream.cli; assert 'numpy' not in sys.modules;"
        "from somnobeat.stream import Subscriber; assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_warm_up_leaves_nothing_to_compile_during_a_night(data):
    code = f"""
import gc, numba
from somnobeat.devices.files import open_recording
from somnobeat.stream.pipeline import analysis, warmup
from somnobeat.stream.pipeline.settings import Settings
settings = Settings(pd2=True)
warmup.warm_up(settings)
def loaded():
    kernels = [k for k in gc.get_objects() if issubclass(type(k), numba.core.dispatcher.Dispatcher)]
    return {{(k.py_func.__qualname__, str(s)) for k in kernels for s in k.signatures}}
before = loaded()
for name in ("ecg/nstdb/118e00.hea", "nights/ucddb/ucddb006.beats.csv",
             "nights/walch/w1066528.hr.csv"):
    list(analysis.events(open_recording([{str(data)!r} + "/" + name]), settings))
assert before and loaded() == before, loaded() - before
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "words",
    [
        "monitor mqtt:/ann:hunter2@host/a",
        "monitor mqtt//ann:hunter2@host/a",
        "monitor ann:hunter2@host/a",
        "monitor mqtt:/ann@host/a?password=hunter2",
        "analyze mqtt://ann:hunter2@host/a",
        "listen mqtt://ann:hunter2@host/a",
        "schema mqtt://ann:hunter2@host/a",
    ],
)
def test_a_mistyped_url_does_not_show_its_password(words):
    assert "hunter2" not in refusal(*words.split())
