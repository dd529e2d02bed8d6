import json

import pytest

from somnobeat.devices.simulator import open_simulation
from somnobeat.stream.events import decode_lines
from somnobeat.stream.outputs import history as history_module
from somnobeat.stream.outputs.base import Night
from somnobeat.stream.outputs.history import History
from somnobeat.stream.outputs.zeromq import answer
from somnobeat.stream.pipeline import analysis

NIGHT = Night("sim", "n1", None, False, True)


@pytest.fixture(scope="module")
def events():
    batches = analysis.events(open_simulation("sim://?hours=2&fs=100"))
    return [event for batch in batches for event in batch]


def filled(events, **limits):
    history = History(**limits)
    history.begin(NIGHT)
    history.publish(NIGHT, events)
    return history


def ask(history, **request):
    head, lines = answer(history, "run", json.dumps(request).encode())
    return json.loads(head), decode_lines(lines)


def test_pages_give_the_events_since_a_seq_in_their_order(events):
    history, wanted = filled(events), {"beat": 1000, "stage": 7}
    since, got, more = dict(wanted), [], True
    while more:
        reply, page = ask(history, source="sim", since=since)
        since |= {event.type: event.seq + 1 for event in page}
        got, more = got + page, reply.get("more")
        assert len(page) < 2000
    assert got == [event for event in events if event.seq >= wanted.get(event.type, 1e9)]


def test_the_state_is_the_latest_of_each_type(events):
    history = filled(events)
    assert ask(history)[0]["sources"] == {"sim": "n1"}
    assert ask(history, source="sim")[0]["state"]["stage"]["seq"] == 239


def test_short_of_room_old_beats_go_before_stages(events):
    history = filled(events, total_bytes=110_000)
    kept = decode_lines(b"".join(history.log("sim").since({"beat": 0, "stage": 0})))
    assert [event.seq for event in kept if event.type == "stage"] == list(range(240))
    beats = [event for event in kept if event.type == "beat"]
    assert 0 < len(beats) < 3000
    assert beats == [event for event in events if event.type == "beat"][-len(beats) :]


def test_a_beds_ended_nights_share_the_room_of_one(events, monkeypatch):
    monkeypatch.setattr(history_module, "NIGHT_BYTES", 2.5 * filled(events).log("sim").n_bytes)
    history = History()
    nights = [NIGHT._replace(source="other"), *(NIGHT._replace(id=name) for name in "abcd")]
    for night in nights:
        history.begin(night)
        history.publish(night, events)
        history.end(night)
    assert [night.id for night in nights if history.log(night.source, night.id)] == ["n1", "c", "d"]


@pytest.mark.parametrize(
    "message",
    [
        b"",
        b"\xff",
        b"[]",
        b'{"since": 3}',
        b'{"sauce": "sim"}',
        b'{"source": "other"}',
        b"[" * 4000,
    ],
)
def test_a_bad_request_gets_an_error(message):
    head, lines = answer(filled([]), "run", message)
    assert json.loads(head)["error"]
    assert not lines
