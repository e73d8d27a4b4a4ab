"""The headers in which a relay says where a message's events came from, and how far it has read.

    triest.topic              edges
    triest.input-partition    3/8
    triest.progress           ends 125,98,...

These name the input topic, and the partition with their number. A transaction's first message from
each partition has the `ends` of that one and those after it, as they were once the events had been
read. Its last has no events, and says up to which offset the partition is now `read`.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from consumer.decode.packed import pack
from consumer.kafka.batch import Headers
from sketch.graph.events import Events

ORIGIN_HEADER = "triest.topic"

_INPUT, _PROGRESS = "triest.input-partition", "triest.progress"
_INPUT_VALUE = re.compile(rb"([0-9]{1,4})/([1-9][0-9]{0,3})")
_READ_VALUE = re.compile(rb"read ([0-9]{1,18})")
_ENDS_VALUE = re.compile(rb"ends ([0-9]{1,18}(?:,[0-9]{1,18}){0,63})")
_MOST_ENDS = 64
_NO_EVENTS = pack(Events.blank(0))


class Relayed(NamedTuple):
    """The messages of earlier releases lack `has_progress`."""

    partition: int
    has_progress: bool = False
    read: int | None = None
    ends: Mapping[int, int] = {}


def with_headers(
    values: Sequence[bytes], topic: str, partition: int, read: int, ends: Sequence[int]
) -> Iterator[tuple[bytes, Headers]]:
    """The messages of one input partition in a transaction, and the one that follows them."""
    listed = ",".join(map(str, [*ends[partition:], *ends[:partition]][:_MOST_ENDS]))
    notes = [f"ends {listed}", *[""] * len(values)][: len(values)]
    origin = [(ORIGIN_HEADER, topic.encode()), (_INPUT, b"%d/%d" % (partition, len(ends)))]
    for value, note in zip([*values, _NO_EVENTS], [*notes, f"read {read}"], strict=True):
        yield value, [*origin, (_PROGRESS, note.encode())]


def read_headers(headers: Headers, found_in: int) -> Relayed | None:
    """None if no relay wrote them. The first release named no partition, and mostly kept it."""
    named = dict(headers)
    if not (origin := _INPUT_VALUE.fullmatch(named.get(_INPUT) or b"")):
        return Relayed(found_in % 10_000) if ORIGIN_HEADER in named else None
    partition, count, note = int(origin[1]), int(origin[2]), named.get(_PROGRESS) or b""
    if ends := _ENDS_VALUE.fullmatch(note):
        listed = enumerate(ends[1].split(b","), partition)
        return Relayed(partition, True, ends={at % count: int(end) for at, end in listed})
    read = _READ_VALUE.fullmatch(note)
    return Relayed(partition, _PROGRESS in named, int(read[1]) if read else None)
