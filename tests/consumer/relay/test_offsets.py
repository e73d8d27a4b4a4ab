"""Where a relay goes on, and when it refuses to."""

import json
from pathlib import Path

import pytest
from confluent_kafka import OFFSET_INVALID, TopicPartition

from consumer.kafka.gaps import GapPolicy
from consumer.kafka.topics import Topic
from consumer.kafka.watcher import TopicState
from consumer.relay.offsets import new_note, resume_point
from consumer.runtime.errors import Retry, Stop

# Input "in-id" of 4 partitions, written to partition 1 of "out-id".
NOTE = (Path(__file__).parents[2] / "fixtures" / "relay-offset-v1.json").read_text().strip()
WRITTEN = NOTE.replace(' "partitions": 4,', "")


def state(name, id, partitions, start=0, end=100):
    return TopicState(Topic(name, id, partitions), [start] * partitions, [end] * partitions)


SOURCE, OUTPUT = state("edges", "in-id", 4), state("packed", "out-id", 2)


def resume(offset, note=NOTE, source=SOURCE, output=OUTPUT, accept_gap=False):
    place = TopicPartition("edges", 3, offset, note)
    policy = GapPolicy(accept_gap, is_relay=True)
    point = resume_point(place, source, output.topic, policy)
    written = json.dumps(new_note(source.topic, output.topic, point.to_partition))
    warnings = " ".join(f"{each.text} [{each.code}]" for each in point.warnings)
    return (point.place.offset, point.to_partition, written), warnings


def test_a_new_group_starts_at_the_beginning_and_writes_the_stored_format():
    assert resume(OFFSET_INVALID, "") == ((0, 1, WRITTEN), "")


def test_the_stored_format_resumes():
    assert resume(40) == ((40, 1, WRITTEN), "")


@pytest.mark.parametrize("note", ["", "by hand", "[1]", "{}"])
def test_offsets_set_by_hand_are_taken_at_their_word(note):
    assert resume(40, note) == ((40, 1, WRITTEN), "")


def test_a_partition_keeps_its_output_partition_when_the_output_grows():
    point, warning = resume(40, output=state("packed", "out-id", 4))
    assert (point[1], warning) == (1, "")


def test_a_missing_head_is_a_warning():
    point, warning = resume(OFFSET_INVALID, "", state("edges", "in-id", 4, start=30))
    assert point[0] == 30
    assert "gone before relaying began" in warning
    assert "[head_missing]" in warning


@pytest.mark.parametrize(
    ("change", "cause", "offset"),
    [
        ({"source": state("edges", "in-id", 4, start=50)}, "retention", 50),
        ({"source": state("edges", "in-id", 4, end=20)}, "now ends before", 20),
        ({"source": state("edges", "new-id", 4)}, "made again", 0),
        ({"output": state("packed", "new-id", 2)}, "went to a topic other than", 40),
    ],
)
def test_a_gap_stops_the_relay_unless_it_is_accepted(change, cause, offset):
    with pytest.raises(Stop, match=f"{cause}.*--accept-gap"):
        resume(40, **change)
    point, warning = resume(40, **change, accept_gap=True)
    assert point[0] == offset
    assert cause in warning
    assert "missing or doubled" in warning


def test_a_broker_that_has_not_heard_of_the_partition_is_asked_again():
    with pytest.raises(Retry, match="expected 4, found 3"):
        resume(40, source=state("edges", "in-id", 3))


def test_a_newer_note_is_refused():
    with pytest.raises(Stop, match="expected version 1, found 2"):
        resume(40, '{"version": 2}', accept_gap=True)
