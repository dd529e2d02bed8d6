import json

import msgspec

from somnobeat.stream import events
from somnobeat.stream.outputs.home_assistant import StateMessage, Topics
from tests.stream.outputs.web.support import Script

NEW = {"breathing_per_min", "activity_mg", "position"}


def told(state, *made):
    for event in made:
        state.update(event)
    message = json.loads(msgspec.json.encode(state))
    return {name: message[name] for name in NEW & message.keys()}


def test_breathing_and_motion_appear_when_given_and_are_unknown_when_they_stop():
    state, make = StateMessage(), Script().make
    assert told(state, make(events.Hrv, 60), make(events.Breathing, 60, confidence=0)) == {}
    assert state.optional_fields == []
    breathing = make(events.Breathing, 70, rate_per_min=14.5, confidence=0.9)
    motion = make(events.Motion, 70, activity_mg=6.0, position="left")
    given = {"breathing_per_min": 14.5, "activity_mg": 6.0, "position": "left"}
    assert told(state, breathing, motion, make(events.Hrv, 80)) == given
    unsure = make(events.Breathing, 80, confidence=0)
    assert told(state, unsure) == given | {"breathing_per_min": None}
    assert told(state, make(events.Hrv, 90)) == dict.fromkeys(NEW)
    assert set(state.optional_fields) == NEW


def test_optional_entities_leave_the_others_alone_and_can_be_removed():
    topics, night = Topics("somnobeat", "homeassistant"), Script().night
    plain, full = dict(topics.configs(night)), dict(topics.configs(night, NEW))
    assert plain.items() < full.items()
    assert {topic.split("/")[-2] for topic in full.keys() - plain.keys()} == NEW
    assert full.keys() < set(topics.retained(night.source))
