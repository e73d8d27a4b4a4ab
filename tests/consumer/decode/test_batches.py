"""Seeded fuzzing: what a message gives depends neither on its batch nor on which parser fitted."""

import itertools
import json
import random

import pytest

from consumer.decode.decoder import Decoder
from consumer.decode.parsing import Parser
from consumer.decode.settings import FormatSettings
from consumer.runtime.errors import Reject
from tests.consumer.decode.fuzzing import SETTINGS, any_messages
from tests.consumer.decode.test_records import ONE_KEY, SOURCES, TWO_KEYS, encoded, history
from tests.support.decoding import ENCODINGS, captured, fields_of, garble, mutate, outcome


def check(settings, values, keys):
    decoder = Decoder(settings)
    found = outcome(decoder, values, keys)
    assert found.origin == sorted(found.origin)
    assert found.rejects.keys().isdisjoint(found.origin)
    assert min(len(found.rows), len(found.rejects)) > 20
    assert outcome(decoder, values, keys, size=7) == outcome(decoder, values, keys, size=1) == found

    # A shape passes over bad text in a field that is not read, so it may take more messages.
    shapeless = Decoder(settings)
    shapeless.parser = Parser([], None)
    is_whole = [not isinstance(each, Reject) for each in shapeless.parser.parse(values)]
    values, keys = (list(itertools.compress(each, is_whole)) for each in (values, keys))
    for start in range(0, len(values), 5):  # Each part shows its own first misread.
        part = values[start : start + 5], keys[start : start + 5]
        assert outcome(shapeless, *part) == outcome(decoder, *part)


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_plain_messages(seed):
    values = any_messages(seed, SETTINGS[seed], 1000)
    keys = random.Random(seed).choices([None, b"1|2", b'{"u": 1, "v": 2}', b"\xff"], k=len(values))
    window, tombstones = (False, True, None)[seed % 3], seed % 2 == 0
    check(
        FormatSettings("auto", fields_of(SETTINGS[seed]), None, tombstones, True, window),
        values,
        keys,
    )


def any_changes(rng):
    messages = [
        message
        for write, (_, limits) in SOURCES.items()
        for names in (ONE_KEY, TWO_KEYS)
        for change, _ in itertools.islice(history(rng.random(), names, **limits), 60)
        for message in write(*change, names)
    ]
    for name in ("cloud-events", "numeric-with-schema", "nulls-and-soft-deletes"):
        messages += [(None, each and json.loads(each)) for each in captured(name)] * 5
    start = rng.randrange(len(messages))
    for key, record in [*rng.sample(messages, 700), *messages[start : start + 300]]:
        value = record and rng.choice(ENCODINGS)(garble(rng, record))
        key = encoded(garble(rng, key))
        yield key, mutate(rng, value) if value and rng.random() < 0.05 else value


@pytest.mark.parametrize(
    ("format", "fields", "more"),
    [
        ("cdc", {}, {}),
        ("cdc", {"where": ["status=ok", "table!=posts"]}, {"window": None}),
        ("cdc", {"where": ["v!=null"], "deleted": "status"}, {"records": False}),
        ("cdc", {"id": ("tenant", "serial"), "time": "u"}, {"window": True}),
        ("cdc", {"id": ("kafka:key",), "delete_vertex_where": ["status=no"]}, {}),
        ("cdc", {"v": "v.*", "label": "id"}, {"window": None}),
        ("debezium", {"where": ["source.table=follows"]}, {"tombstones_delete": True}),
        ("neo4j", {"where": ["event.state.after.properties.status=ok"]}, {}),
        ("auto", {}, {}),
    ],
)
def test_changes(format, fields, more):
    keys, values = zip(*any_changes(random.Random(str(fields))), strict=True)
    check(FormatSettings(format, fields_of(fields), **more), values, keys)
