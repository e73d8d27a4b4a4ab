"""What each release stored, and the streams that it was reading. See tests/fixtures/releases.

The fixtures hold the first part of these very streams, so do not change a stream.
"""

import gzip
import json
import random
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import msgpack

FOLDER = Path(__file__).parents[1] / "fixtures" / "releases"
RELEASES = FIRST, SECOND, THIRD = "3c66924", "5ee8ab4", "5efdbd8"
# Formats that no release above wrote. The working tree writes the last, in these cases.
FORMATS = "checkpoint-2", "checkpoint-3", "checkpoint-4"
UNRELEASED, UNRELEASED_CASES = FORMATS[-1], ("window",)
NAME = "edges"  # Of the worker, and of the relays' group. Each case has a topic of its own name.
PARTITIONS = 4
WINDOW_MS = 3_600_000
HEAD = 10  # The messages that retention had deleted in the case `warnings`.


class Message(NamedTuple):
    partition: int
    value: str
    event: tuple | None  # (op, u, v), if it is counted.
    time: int | None = None


class Case(NamedTuple):
    """The release ran with `options`, and its topic held the first `held` of `messages`."""

    options: tuple
    messages: list[Message]
    held: int

    @property
    def events(self):
        return [message.event for message in self.messages if message.event]


def _churn(count, seed):
    """A clean stream over 60 vertices, with deletions."""
    draw, live, events = random.Random(seed), set(), []
    for _ in range(count):
        edge = tuple(sorted(draw.sample(range(60), 2)))
        events.append(("-" if edge in live else "+", *edge))
        live ^= {edge}
    return events


def _insertions(count, seed, copies=1):
    draw = random.Random(seed)
    edges = draw.sample(list(combinations(range(60), 2)), count) * copies
    draw.shuffle(edges)
    return [("+", u, v) for u, v in edges]


def _message(event, partition=0, **time):
    op, u, v = event
    return Message(partition, json.dumps({"op": op, "u": u, "v": v, **time}), event, time.get("ts"))


def _in_one_partition(events):
    return list(map(_message, events))


def _with_two_rings():
    """100 minutes, in every partition. One ring forms after 45 minutes, and one after 90."""
    start = 1_700_000_000_000
    messages = [
        _message(event, sum(event[1:]) % PARTITIONS, ts=start + 10_000 * at)
        for at, event in enumerate(_churn(600, 4))
    ]
    for ring, minute in ("a", 45), ("b", 90):
        for at, (u, v) in enumerate(combinations(range(9), 2), 1):
            event = "+", f"{ring}{u}", f"{ring}{v}"
            messages.append(_message(event, (u + v) % PARTITIONS, ts=start + 60_000 * minute + at))
    return sorted(messages, key=lambda message: message.time)


_ODD = [
    Message(0, "{not an event", None),
    Message(0, '{"u": 100, "v": 101, "action": "delete"}', ("+", 100, 101)),
]
_GONE = [Message(0, json.dumps(["+", 200, 201 + at]), None) for at in range(HEAD)]
_SAMPLED = "--sample-size", 200, "--seed", 1
_WHOLE = "--sample-size", 2000, "--seed", 1
_UNTIDY = _in_one_partition(_churn(300, 5))
_UNTIDY[50:50] = _ODD

CASES = {
    "fd": Case(_SAMPLED, _in_one_partition(_churn(2000, 1)), 1200),
    "fd-repeats": Case(_SAMPLED, _in_one_partition(_insertions(600, 2, copies=4)), 1600),
    "witness-carry": Case(_SAMPLED, _in_one_partition(_insertions(1000, 3)), 600),
    "window": Case(("--algorithm", "witness", "--window", "1h", *_WHOLE), _with_two_rings(), 520),
    "warnings": Case(_WHOLE, _GONE + _UNTIDY, 160),
    "relay": Case(_WHOLE, _UNTIDY, 150),
}


def send(kafka, topic, messages):
    for partition in sorted({message.partition for message in messages}):
        values = [message.value for message in messages if message.partition == partition]
        kafka.produce(topic, values, partition)


def put_in_redis(client, keys):
    for key, (kind, content) in keys.items():
        if kind == "hash":
            client.hset(key, mapping=content)
        elif kind == "zset":
            client.zadd(key, content)
        else:
            for id_, fields in content.items():
                client.xadd(key, fields, id=id_)


def save(release, case, stored):
    (FOLDER / release).mkdir(exist_ok=True)
    _path(release, case).write_bytes(gzip.compress(msgpack.packb(stored), mtime=0))


def load(release, case):
    return msgpack.unpackb(gzip.decompress(_path(release, case).read_bytes()))


def _path(release, case):
    return FOLDER / release / f"{case}.msgpack.gz"
