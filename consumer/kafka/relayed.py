"""The headers in which a relay says where a message's events came from, and how far it has read.

    triest.input-partition    3/8
    triest.progress           120 125,98,...

The first names the input partition, and their number. The second has the offset up to which that
partition has been relayed. On a transaction's first message from each input partition, it also has
the end offsets of that partition and of those after it, as they were when the events had been read.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from consumer.kafka.batch import Headers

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


def read_headers(headers: Headers) -> Relayed | None:
    """None if no relay wrote them."""
    named = dict(headers)
    if not (origin := _INPUT_VALUE.fullmatch(named.get(_INPUT) or b"")):
        return None
    partition, count = int(origin[1]), int(origin[2])
    if not (progress := _PROGRESS_VALUE.fullmatch(named.get(_PROGRESS) or b"")):
        return Relayed(partition, None, {})
    listed = enumerate(filter(None, progress[2].split(b",")), partition)
    return Relayed(partition, int(progress[1]), {at % count: int(end) for at, end in listed})
