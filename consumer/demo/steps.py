"""What the demo plays: the generated network or a file, cut into messages of bounded size."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from consumer.decode.packed import pack_within
from consumer.demo.servers import RETAINED_BYTES
from consumer.demo.social import STEP_S, social_stream
from sketch.graph.events import Events
from sketch.settings import Settings

# Only one of the demo's messages is unread at a time. The rest of the room is for the user's own.
MESSAGE_BYTES = RETAINED_BYTES // 8

_FIRST_SLICE = 2000
_GROWTH = 1.5


class Step(NamedTuple):
    """One packed message. `events` leaves out heartbeats. The next step is `pause_s` later."""

    story: str
    message: bytes
    events: int
    pause_s: float
    ring: Sequence[str] = ()  # The members of the made-up ring, while there is one.


def generated_steps(settings: Settings) -> Iterator[Step]:
    label = 0 if settings.multigraph else None
    for story, rows, ring in social_stream(settings.seed, settings.abilities.deletions):
        events = Events.from_rows(row._replace(label=label) for row in rows)
        for count, message in pack_within(events, MESSAGE_BYTES):
            yield Step(story, message, count, STEP_S, ring)


def file_steps(story: str, batches: Iterable[Events]) -> Iterator[Step]:
    """Each step is larger than the last: a small file still draws a curve, and a large one ends."""
    size = _FIRST_SLICE
    for batch in batches:
        start = 0
        while start < batch.size:
            rest = batch.take(slice(start, start + size))
            for count, message in pack_within(rest, MESSAGE_BYTES):
                yield Step(story, message, rest.take(slice(count)).counted, 0)
                rest = rest.take(slice(count, None))
            start += size
            size = min(round(size * _GROWTH), MESSAGE_BYTES)
