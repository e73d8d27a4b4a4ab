"""The decoder alone, on each shape of message, beside what msgspec takes for the simplest."""

import gc
import time
from collections.abc import Callable, Iterator
from functools import partial

import msgspec
import numpy as np

from benchmarks.speed.common import Run, heading, row
from benchmarks.speed.messages import MORE_SHAPES, SHAPES, UPDATE, Message, Shape
from consumer.decode.decoder import Decoder
from consumer.decode.settings import FormatSettings
from sketch.graph.events import DELETE, INSERT
from sketch.settings import Settings
from tests.consumer.decode.mock_registry import Registry, url

EVENTS, ALONE = 20_000, 200
BATCH_MESSAGES, BATCH_BYTES = 20_000, 2 << 20
ROUNDS_PER_REPEAT = 3
_DELETED_SHARE, _UPDATED_SHARE = 0.25, 0.1


class _Flat(msgspec.Struct, gc=False):
    op: str
    u: int
    v: int


def decoding(run: Run) -> None:
    """Scaled figures are for a machine on which msgspec alone takes 100 ns."""
    heading(
        "Decoding, ns a message (an event in a list; a deletion with its tombstone)",
        *("Messages", "msgspec alone", "Default", "Scaled", "With times", "Scaled"),
        "A batch of one, µs",
    )
    unit = _msgspec_alone()
    for name, shape in (SHAPES | MORE_SHAPES).items():
        if name in run.shapes or not run.shapes:
            with Registry() as registry:
                trials = [unit, unit, *_trials(shape, registry)]
                gc.freeze()  # As the worker does.
                gc.set_threshold(10 * BATCH_MESSAGES)
                rounds = range(run.repeats * ROUNDS_PER_REPEAT)
                best = np.min([[*map(_nanoseconds, trials)] for _ in rounds], axis=0)
            _, alone, *wholes, one = best  # The first trial only warms the processor's cache.
            cells = [cell for whole in wholes for cell in (whole / EVENTS, 100 * whole / alone)]
            row(shape.title, *(f"{n:,.0f}" for n in (alone / EVENTS, *cells, one / ALONE / 1000)))


def _msgspec_alone() -> Callable[[], None]:
    parse = msgspec.json.Decoder(_Flat).decode
    batches = [[value for _, value in each] for each in _batches(_messages(SHAPES["json"]))]

    def parse_all() -> None:
        for values in batches:
            list(map(parse, values))

    return parse_all


def _trials(shape: Shape, registry: Registry) -> list[Callable[[], None]]:
    """With the default worker's settings; with times read; and in batches of one."""
    if shape.schema:
        (registry.add_protobuf if isinstance(shape.schema, str) else registry.add)(shape.schema)
    address = {"url": url(registry.server_port)} if shape.schema else None
    settings, sketch = FormatSettings(shape.format, shape.fields, address), Settings("auto", 10**6)
    default, timed = (Decoder(settings.for_sketch(sketch, by_time)) for by_time in (False, True))
    messages = _messages(shape)
    batches, alone = list(_batches(messages)), [[each] for each in messages[:ALONE]]
    return [_trial(default, batches), _trial(timed, batches), _trial(default, alone)]


def _messages(shape: Shape) -> list[Message]:
    """A quarter of the events are deletions. In a change stream, a tenth are updates."""
    random, messages = np.random.default_rng(1), []
    ends, rolls = random.integers(1, 10**6, (EVENTS, 2)).tolist(), random.random(EVENTS).tolist()
    for number, ((u, v), roll) in enumerate(zip(ends, rolls, strict=True)):
        op = DELETE if roll < _DELETED_SHARE else INSERT
        is_update = shape.format != "auto" and roll > 1 - _UPDATED_SHARE
        if number % shape.events == 0:
            messages += shape.messages(number, UPDATE if is_update else op, u, v)
    # orjson leaves spare room after each, which a message from Kafka does not have.
    return [(key, value and bytes(memoryview(value))) for key, value in messages]


def _batches(messages: list[Message]) -> Iterator[list[Message]]:
    batch: list[Message] = []
    size = 0
    for message in messages:
        own = len(message[1] or b"")
        if len(batch) == BATCH_MESSAGES or size + own > BATCH_BYTES:
            yield batch
            batch, size = [], 0
        batch.append(message)
        size += own
    yield batch


def _trial(decoder: Decoder, batches: list[list[Message]]) -> Callable[[], None]:
    calls = [
        partial(decoder.decode, [value for _, value in each], [key for key, _ in each].__getitem__)
        for each in batches
    ]

    def decode_all() -> None:
        for call in calls:
            if (decoded := call()).rejects or decoded.misread:
                raise SystemExit(f"Not read: {decoded.misread or decoded.rejects[0]}")

    return decode_all


def _nanoseconds(work: Callable[[], object]) -> int:
    start = time.process_time_ns()
    work()
    return time.process_time_ns() - start
