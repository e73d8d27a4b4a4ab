"""The headers in which a relay says where a message's events came from, and how far it has read.

    triest.topic              edges
    triest.input-partition    3/8
    triest.progress           120 125,98,...

These name the input topic; the partition, and their number; and the offset up to which that one has
been relayed. On a transaction's first message from each input partition, the end offsets of that
one and of those after it follow, as they were once the events had been read.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from consumer.kafka.batch import Headers

ORIGIN_HEADER = "triest.topic"

_INPUT, _PROGRESS = "triest.input-partition", "triest.progress"
_INPUT_VALUE = re.compile(rb"([0-9]{1,4})/([1-9][0-9]{0,3})")
_PROGRESS_VALUE = re.compile(rb"([0-9]{1,18}) ((?:[0-9]{1,18}(?:,|$)){0,64})")
_MOST_ENDS = 64


class Relayed(NamedTuple):
    """`read` is None in the messages of earlier releases."""

    partition: int
    read: int | None
    ends: dict[int, int]


def relay_headers(partition: int, read: int, ends: Sequence[int], with_ends: bool) -> Headers:
    listed = [*ends[partition:], *ends[:partition]][: _MOST_ENDS if with_ends else 0]
    progress = f"{read} {','.join(map(str, listed))}"
    return [(_INPUT, b"%d/%d" % (partition, len(ends))), (_PROGRESS, progress.encode())]


def read_headers(headers: Headers, found_in: int) -> Relayed | None:
    """None if no relay wrote them. The first release named no partition, and mostly kept it."""
    named = dict(headers)
    if not (origin := _INPUT_VALUE.fullmatch(named.get(_INPUT) or b"")):
        return Relayed(found_in % 10_000, None, {}) if ORIGIN_HEADER in named else None
    partition, count = int(origin[1]), int(origin[2])
    if not (progress := _PROGRESS_VALUE.fullmatch(named.get(_PROGRESS) or b"")):
        return Relayed(partition, None, {})
    listed = enumerate(filter(None, progress[2].split(b",")), partition)
    return Relayed(partition, int(progress[1]), {at % count: int(end) for at, end in listed})
