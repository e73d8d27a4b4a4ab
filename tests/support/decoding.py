"""Short ways to encode messages and to run them through a decoder."""

import json
from typing import NamedTuple

import msgpack

from consumer.formats.decoder import Decoder
from consumer.formats.settings import Fields, FormatSettings


def as_json(record):
    return json.dumps(record).encode()


ENCODINGS = (as_json, msgpack.packb)


class Outcome(NamedTuple):
    rows: list
    origin: list
    rejects: dict
    warning: str

    @property
    def edges(self):
        return [row[:3] for row in self.rows]


def outcome(decoder, values, keys=None):
    key_of = dict(enumerate(keys or ())).get
    events, origin, rejects, _, reports = decoder.decode(list(values), key_of)
    warning = " ".join(f"{text} [{code}]" for code, text in (*decoder.warnings(), *reports))
    return Outcome(events.rows(), origin.tolist(), dict(rejects), warning)


def decode(values, format="auto", **fields):
    """What the compiled path and the library path both make of `values`."""
    settings = FormatSettings(format, Fields(**fields))
    compiled = outcome(Decoder(settings), values)
    assert compiled == outcome(Decoder(settings, compiled=False), values)
    return compiled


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
