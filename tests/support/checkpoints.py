"""A checkpoint's record, for tests whose subject is how checkpoints are stored."""

import functools

import msgspec

from consumer.kafka.position import Position
from consumer.worker import saving
from consumer.worker.state import State
from sketch import TriestFD


def record(**fields):
    """That of a worker that has read nothing, but for `fields`."""
    return msgspec.structs.replace(_blank(), **fields)


@functools.cache
def _blank():
    return saving.about(State(TriestFD(10, seed=1), Position("edges")))
