"""Differential fuzzing: the compiled path reads Debezium like the plain reader, in any batches."""

import copy
import random

import msgpack
import pytest

from consumer.formats import documents
from consumer.formats.connect_schemas import MAX_SCHEMAS
from consumer.formats.decoder import Decoder
from consumer.formats.settings import FormatSettings
from tests.consumer.formats.fuzzing import (
    KEYS,
    Pairs,
    any_tested,
    any_time,
    any_value,
    mostly,
    one_byte_changes,
    place,
    with_mutations,
    write_json,
    write_msgpack,
)
from tests.support.decoding import as_json, captured, decode, fields_of, in_batches, outcome

SETTINGS = [
    {},
    {"time": "none", "label": "none", "deleted": "none"},
    {"u": "from", "v": "to", "label": "id", "time": "at", "time_unit": "us"},
    {"deleted": "gone"},
    {"u": "a.id", "v": "a.to", "deleted": "a.gone", "time": "at"},
    {"where": ["w=a,5,true,null"]},
    {"where": ["w<5", "source.table!=b"], "time": "at"},
    {"where": ["w!=null,0", "v!=null"], "deleted": "gone"},
]
NUMBERS = [0, 1, 1, 2, 2, 3, 3, 2**63 - 1]
NAMES = ["1", "2", "1", "2", "zoë", "AMg=", "AQAB", "2.00", "200", "long name 1", "long name 2"]
MARKS = [None, None, None, False, 0, "", 0.0, True, 7, "2024-05-01", "AA==", "N"]
ODD_KEYS = ["op", "before", "after", "source.ts_ms", "iodebeziumop", "payload", "schema", "__op"]
DECIMAL = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "0"}}
MICROSECONDS = {"name": "io.debezium.time.MicroTimestamp"}


def any_row(rng, fields, ends):
    row = Pairs()
    for part, default, value in [
        ("u", "u", rng.choice(ends)),
        ("v", "v", rng.choice(ends)),
        ("label", "label", rng.choice([None, 1, 1, "1", "x"])),
        ("time", "ts", any_time(rng)),
        ("deleted", "deleted_at", rng.choice(MARKS)),
    ]:
        if rng.random() < (0.98 if part in ("u", "v", *fields) else 0.3):
            value = rng.choice([None, *NUMBERS, *NAMES]) if rng.random() < 0.05 else value
            place(rng, row, fields.get(part, default), mostly(rng, value, 0.98))
    if "where" in fields and rng.random() < 0.9:
        place(rng, row, "w", any_tested(rng))
    if rng.random() < 0.2:
        place(rng, row, rng.choice(KEYS), any_value(rng))
    return row


def any_change(rng, fields):
    op, ends = rng.choice("ccruuuuddd" * 3 + "tmC"), rng.choice([NUMBERS, NAMES])
    if rng.random() < 0.03:  # A flattened row.
        return Pairs([*any_row(rng, fields, ends), (rng.choice(["__op", "x"]), op)])
    new_ends = ends if rng.random() < 0.9 else rng.choice([NUMBERS, NAMES])
    change = Pairs()
    for path, value, share in [
        ("op", op, 0.99),
        ("before", any_row(rng, fields, ends) if op in "ud" else None, 0.97),
        ("after", any_row(rng, fields, new_ends) if op in "cru" else None, 0.97),
        ("source.ts_ms", rng.randrange(2**41), 0.8),
        ("source.connector", rng.choice(["postgresql"] * 6 + ["mongodb", "oracle"]), 0.8),
        ("source.table", rng.choice("aaab"), 0.9),
        ("w", any_tested(rng), 0.1),
        ("ts_ms", rng.choice([None, any_time(rng), rng.randrange(2**41)]), 0.8),
        (rng.choice(ODD_KEYS), any_value(rng), 0.05),
    ]:
        if rng.random() < share:
            place(rng, change, path, mostly(rng, value, 0.98))
    return change


def with_schema(payload, column="id", **kind):
    row = {"field": "after", "fields": [{"field": column, **kind}]}
    return b'{"schema":%b,"payload":%b}' % (as_json({"fields": [row]}), payload)


def any_changes(seed, fields, count):
    rng, messages = random.Random(seed), []
    while len(messages) < count:
        message = rng.choice([write_json, write_json, write_msgpack])(rng, any_change(rng, fields))
        if rng.random() < 0.3:
            column, kind = rng.choice(
                [
                    ("id", DECIMAL),
                    (fields.get("v", "v"), DECIMAL),
                    ("w", DECIMAL),
                    ("at", MICROSECONDS),
                ]
            )
            message = with_schema(message, column, **kind)
        messages += with_mutations(rng, message, rng.choice([0, 0, 2]))
        if rng.random() < 0.1:
            messages.append(rng.choice([None, None, b"null"]))
    return messages


def state(reader):
    return copy.deepcopy((reader.evidence, reader._half_rows, reader.warnings))


def taken_and_checked(history, messages, fields):
    """How many messages the scanner takes after `history`, once the reader has agreed on each."""
    decoder = Decoder(FormatSettings("debezium", fields_of(fields)))
    decoder.decode(history)
    reader = decoder._reader
    reader.warnings.clear()  # So that a repeated warning shows too.
    before = state(reader)
    events, origin, declined, skipped = decoder._scanner.scan(messages)
    rows = {index: [] for index in sorted(set(range(len(messages))) - set(declined))}
    for index, row in zip(origin.tolist(), events.rows(), strict=True):
        rows[index].append(row)
    for index, expected in rows.items():
        message = messages[index]
        found = reader.read(message and documents.parse(message))
        assert list(filter(None, found)) == expected, message
        skipped -= found.count(None)
    assert skipped == 0
    assert state(reader) == before
    return len(rows)


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_what_the_scanner_takes_would_not_have_changed_the_reader(seed):
    messages = any_changes(seed, SETTINGS[seed], 2500)
    taken = [taken_and_checked(messages[:n], messages, SETTINGS[seed]) for n in (0, 3, 10, 500)]
    assert taken[0] < taken[-1] > 100


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_the_outcome_does_not_depend_on_the_path_or_the_batches(seed):
    settings, rng = FormatSettings("debezium", fields_of(SETTINGS[seed])), random.Random(seed)
    messages = any_changes(100 + seed, SETTINGS[seed], 1000)
    for start in range(0, len(messages), 50):  # A reader learns most from its first messages.
        part = messages[start : start + 50]
        sizes = [rng.choice([1, 2, 5, 20]) for _ in part]
        plain = outcome(Decoder(settings, compiled=False), part)
        assert in_batches(Decoder(settings), part, sizes) == plain


def test_every_change_of_one_byte_is_declined_or_read_alike():
    message = with_schema(b'{"before":{"u":1,"v":2},"after":{"u":2,"v":1},"op":"u","ts_ms":5}')
    assert taken_and_checked([message], [message], {}) == 1
    assert taken_and_checked([message], one_byte_changes(message), {}) > 200


@pytest.mark.parametrize("name", ["envelope", "envelope-with-schema"])
def test_captured_envelopes_never_reach_python_after_the_first_batch(name):
    changes, fields = captured(name)[:-1], {"u": "follower", "v": "followee", "time": "since"}
    assert taken_and_checked(changes, changes, fields) == len(changes)


def test_envelopes_in_msgpack_and_soft_deletes_never_reach_python():
    row, gone = {"u": "ann", "v": "bo", "gone": None}, {"u": "ann", "v": "bo", "gone": 17}
    pairs = [("c", None, row), ("u", row, gone), ("u", gone, row), ("d", gone, None)]
    changes = [msgpack.packb({"op": op, "before": old, "after": new}) for op, old, new in pairs]
    assert taken_and_checked(changes, changes, {"deleted": "gone"}) == len(changes)


def test_a_flattened_row_is_not_taken_for_mongodb_because_an_earlier_envelope_was():
    envelope = {"op": "d", "before": '{"u": 1, "v": 2}', "source": {"connector": "mongodb"}}
    found = decode([as_json(envelope), as_json({"u": 0, "v": 0, "__op": "d"})], "debezium")
    assert (found.edges, list(found.rejects)) == ([(-1, 1, 2)], [1])


def test_only_the_latest_schemas_are_kept():
    payload = b'{"op":"c","after":{"u":1,"v":2}}'
    changes = [with_schema(payload, f"column{n}") for n in range(MAX_SCHEMAS + 3)]
    assert taken_and_checked(changes, changes, {}) == MAX_SCHEMAS


@pytest.mark.parametrize(
    "schema",
    [b'{"a":}', b'{"a":1', b'{},"op":"t"', b"[" * 2000 + b"]" * 2000],
    ids=["no value", "not closed", "not alone", "too deep"],
)
def test_a_schema_is_passed_over_only_if_it_is_valid_and_alone(schema):
    changes = [b'{"schema":%b,"payload":{"op":"c","after":{"u":1,"v":2}}}' % schema] * 2
    assert list(decode(changes, "debezium").rejects) == [0, 1]
