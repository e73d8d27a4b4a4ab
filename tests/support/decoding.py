"""Short ways to encode messages and to run them through a decoder."""

import json
from pathlib import Path
from typing import NamedTuple

import msgpack

from consumer.decode.decoder import Decoder
from consumer.decode.settings import Fields, FormatSettings
from consumer.decode.tables import NO_TABLE
from consumer.decode.where import Condition
from sketch import Witness
from sketch.graph.events import Events

FIXTURES = Path(__file__).parents[1] / "fixtures" / "debezium"


def captured(name):
    """Messages from a real Debezium connector. None is a tombstone."""
    return [line or None for line in (FIXTURES / f"{name}.jsonl").read_bytes().splitlines()]


def as_json(record):
    return json.dumps(record).encode()


ENCODINGS = (as_json, msgpack.packb)


class Outcome(NamedTuple):
    """`warning` has the last report of each code; and the misread, with the code `misread`."""

    rows: list
    origin: list
    rejects: dict
    warning: str
    skipped: int = 0

    @property
    def edges(self):
        return [row[:3] for row in self.rows]


def outcome(decoder, values, keys=None, headers=None, size=None):
    """`size` is that of the batches."""
    rows, origin, rejects, warnings, skipped = [], [], {}, {}, 0
    values, keys, headers = (
        list(values),
        dict(enumerate(keys or ())),
        dict(enumerate(headers or ())),
    )
    table = NO_TABLE
    for start in range(0, len(values), size or len(values) or 1):
        found = decoder.decode(
            values[start : size and start + size],
            lambda index, start=start: keys.get(start + index),
            lambda index, start=start: headers.get(start + index, ()),
        )
        found, table = found.after(table)
        rows += found.events.rows()
        origin += (start + found.origin).tolist()
        rejects |= {start + index: reason for index, reason in found.rejects}
        for _, report in sorted(found.reports, key=lambda each: each[0]):
            warnings[report.code] = report.text
        if found.misread:
            warnings.setdefault("misread", found.misread[1])
        skipped += found.skipped
    warning = " ".join(f"{text} [{code}]" for code, text in sorted(warnings.items()))
    return Outcome(rows, origin, rejects, warning, skipped)


def fields_of(options):
    """Tests are given as on the command line."""
    tests = ("where", "delete_vertex_where")
    return Fields(**options | {n: tuple(map(Condition.parse, options.get(n, ()))) for n in tests})


def decode(
    values, format="auto", *, keys=None, records=True, window=False, tombstones=False, **fields
):
    """What `values` give, which must be the same together and each alone."""
    decoder = Decoder(FormatSettings(format, fields_of(fields), None, tombstones, records, window))
    found = outcome(decoder, values, keys)
    assert outcome(decoder, values, keys, size=1) == found
    return found


def counts(found):
    """The triangles and edges that Witness finds, if nothing was rejected or misread."""
    assert (found.rejects, found.warning) == ({}, "")
    sketch = Witness(10_000, seed=1)
    sketch.apply(Events.from_rows(found.rows))
    return sketch.estimate().triangles, sketch.estimate().edges


def garble(rng, record):
    """`record` with some of its values dropped, or swapped for ones of another type."""
    if rng.random() < 0.04:
        return rng.choice([None, True, 0, -1, 1.5, "", "d", "t", [], [[]], {}, {"u": {}}, 2**63])
    if isinstance(record, dict):
        return {key: garble(rng, value) for key, value in record.items() if rng.random() > 0.04}
    return record


def mutate(random, value, alphabet=range(256)):
    """`value` with a byte or two replaced, added or dropped, or its end cut off."""
    damaged = bytearray(value)
    for _ in range(random.choice((1, 1, 1, 2))):
        at = random.randrange(len(damaged) + 1)
        new = [random.choice(alphabet) if random.random() < 0.7 else random.randrange(256)]
        start, stop, new = random.choice(
            [(at, at + 1, new)] * 3 + [(at, at, new), (at, at + 1, []), (at, None, [])]
        )
        damaged[start:stop] = new
    return bytes(damaged)
