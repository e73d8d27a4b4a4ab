"""The headers in which a relay says where a message's events came from, and how far it has read.

    triest.topic              edges
    triest.input-partition    3/8
    triest.progress           ends 125,98,...

The first two give the input topic, the input partition, and the number of input partitions.

In each transaction, the first message from an input partition has the progress `ends ...`. That
lists the end offsets of this partition and the following ones, taken after the events were read.
The last message has no events, and its progress `read N` says that the partition has been relayed
up to offset N. In the messages between those two, the progress is empty.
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
    """What one message's headers say. Relays of earlier releases wrote no progress."""

    partition: int
    has_progress: bool = False
    read: int | None = None
    ends: Mapping[int, int] = {}


def with_headers(
    values: Sequence[bytes], topic: str, partition: int, read: int, ends: Sequence[int]
) -> Iterator[tuple[bytes, Headers]]:
    """One input partition's messages in a transaction, with headers and the closing message."""
    listed = ",".join(map(str, [*ends[partition:], *ends[:partition]][:_MOST_ENDS]))
    origin = [(ORIGIN_HEADER, topic.encode()), (_INPUT, b"%d/%d" % (partition, len(ends)))]
    for index, value in enumerate(values):
        progress = f"ends {listed}" if index == 0 else ""
        yield value, [*origin, (_PROGRESS, progress.encode())]
    yield _NO_EVENTS, [*origin, (_PROGRESS, b"read %d" % read)]


def read_headers(headers: Headers, found_in: int) -> Relayed | None:
    """Returns None if no relay wrote these headers.

    The first release did not name the input partition. It usually wrote to the output partition of
    the same number, so the partition that the message was `found_in` stands in.
    """
    named = dict(headers)
    if not (origin := _INPUT_VALUE.fullmatch(named.get(_INPUT) or b"")):
        return Relayed(found_in % 10_000) if ORIGIN_HEADER in named else None
    partition, count, note = int(origin[1]), int(origin[2]), named.get(_PROGRESS) or b""
    if ends := _ENDS_VALUE.fullmatch(note):
        listed = enumerate(ends[1].split(b","), partition)
        return Relayed(partition, True, ends={at % count: int(end) for at, end in listed})
    read = _READ_VALUE.fullmatch(note)
    return Relayed(partition, _PROGRESS in named, int(read[1]) if read else None)
