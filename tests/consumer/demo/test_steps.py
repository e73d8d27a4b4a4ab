from consumer.decode.packed import unpack
from consumer.demo.steps import file_steps
from sketch.graph.events import DIRECTED, HAS_ID, HEARTBEAT, WHOLE_VERTEX, Events, Row


def test_a_file_is_played_whole_and_its_heartbeats_are_not_awaited():
    rows = [
        Row(1, "ann", "bo", 7, 5, DIRECTED | HAS_ID),
        Row(1, 0, 0, None, 6, HEARTBEAT),
        Row(-1, "ann", 0, None, 7, WHOLE_VERTEX),
    ] * 1000
    steps = list(file_steps("", [Events.from_rows(rows)]))
    assert [row for step in steps for row in unpack(step.message).rows()] == rows
    assert sum(step.events for step in steps) == 2000
