import random

import pytest

from consumer.kafka.keys import edge_keys, edge_partitions
from sketch.graph.events import DIRECTED, HAS_ID, NO_ENDS, WHOLE_VERTEX, Events, Row


@pytest.mark.parametrize(
    ("u", "v", "key"),
    [(9, 10, "10|9"), ("42", 7, "42|7"), (17, "ann", "17|ann"), (1, 12, "1|12"), (0, -1, "-1|0")],
)
def test_a_key_is_the_two_ids_in_the_order_of_their_text(u, v, key):
    assert edge_keys(Events.from_rows([Row(1, u, v), Row(-1, v, u)])) == [key.encode()] * 2


def test_a_record_is_keyed_by_its_id_and_a_deleted_vertex_by_itself():
    rows = [
        Row(1, "ann", "bo", 7, form=DIRECTED | HAS_ID),
        Row(-1, 0, 0, "7", form=DIRECTED | HAS_ID | NO_ENDS),
        Row(-1, "ann", 0, form=WHOLE_VERTEX),
        Row(1, "bo", "ann", "a label"),
    ]
    assert edge_keys(Events.from_rows(rows)) == [b"7", b"7", b"ann", b"ann|bo"]


def test_keys_of_any_ids():
    rng = random.Random(1)
    ids = [-(2**63), 2**63 - 1, "é" * 128, "\uffff", "😀", "a|b", "\0"]
    ids += [rng.randrange(-(10**digits), 10**digits) for digits in range(19)]
    rows = [Row(1, u, v) for u in ids for v in ids]
    expected = ["|".join(sorted([str(row.u), str(row.v)])).encode() for row in rows]
    assert edge_keys(Events.from_rows(rows)) == expected
    assert edge_keys(Events.blank(0)) == []


# org.apache.kafka.common.utils.Utils.murmur2 of each key, from kafka-clients 4.1.0.
JAVA_HASHES = {
    "1|2": 1883895558,
    "10|9": -1178880977,
    "10|99": -806206660,
    "17|ann": 1111935532,
    "ann|bob": 1412926703,
    "-9223372036854775808|9223372036854775807": -1571492443,
    "Zoë|李": -564567249,
    "a|éé": -1695255083,
    "a|ééé李": 205180304,
}


@pytest.mark.parametrize("partitions", [1, 4, 7, 2**31 - 1])
def test_partitions_are_those_of_the_java_client(partitions):
    events = Events.from_rows(Row(1, *key.split("|")) for key in JAVA_HASHES)
    expected = [(value & 0x7FFFFFFF) % partitions for value in JAVA_HASHES.values()]
    assert edge_partitions(events, partitions).tolist() == expected
