"""Short ways to encode messages and to run them through a decoder."""

import itertools
import json
from pathlib import Path
from typing import NamedTuple

import msgpack

from consumer.formats.decoder import Decoder
from consumer.formats.settings import Fields, FormatSettings
from consumer.formats.where import Condition

FIXTURES = Path(__file__).parents[1] / "fixtures" / "debezium"


def captured(name):
    """Messages from a real Debezium connector. None is a tombstone."""
    return [line or None for line in (FIXTURES / f"{name}.jsonl").read_bytes().splitlines()]


def as_json(record):
    return json.dumps(record).encode()


ENCODINGS = (as_json, msgpack.packb)


class Outcome(NamedTuple):
    rows: list
    origin: list
    rejects: dict
    warning: str
    skipped: int = 0

    @property
    def edges(self):
        return [row[:3] for row in self.rows]


def outcome(decoder, values, keys=None, warnings=None, headers=None):
    """`warnings` gathers the latest text of each code, from one call to the next."""
    warnings = {} if warnings is None else warnings
    key_of = dict(enumerate(keys or ())).get
    events, origin, rejects, _, reports, skipped = decoder.decode(
        list(values), key_of, lambda index: headers[index] if headers else ()
    )
    warnings.update([*decoder.warnings(), *(report for _, report in reports)])
    warning = " ".join(f"{text} [{code}]" for code, text in sorted(warnings.items()))
    return Outcome(events.rows(), origin.tolist(), dict(rejects), warning, skipped)


def fields_of(options):
    """`where` is given as on the command line."""
    return Fields(**options | {"where": tuple(map(Condition.parse, options.get("where", ())))})


def decode(values, format="auto", **fields):
    """What the compiled path and the plain reader both make of `values`."""
    settings = FormatSettings(format, fields_of(fields))
    plain = outcome(Decoder(settings, compiled=False), values)
    assert outcome(Decoder(settings), values) == plain
    if format in (
        "debezium",
        "cdc",
    ):  # Its compiled path accepts more as it learns from earlier batches.
        assert in_batches(Decoder(settings), values, itertools.repeat(1)) == plain
    return plain


def in_batches(decoder, values, sizes):
    """Like `outcome`, with `values` cut into batches of these sizes."""
    rows, origin, rejects, warnings, start, skipped = [], [], {}, {}, 0, 0
    for size in sizes:
        found = outcome(decoder, values[start : start + size], warnings=warnings)
        rows += found.rows
        skipped += found.skipped
        origin += [start + index for index in found.origin]
        rejects |= {start + index: reason for index, reason in found.rejects.items()}
        if (start := start + size) >= len(values):
            break
    return Outcome(rows, origin, rejects, found.warning, skipped)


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
