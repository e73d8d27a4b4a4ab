"""Writes checkpoints. The loop pauses to copy the state, and a thread encodes and writes it."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from consumer.kafka.group import GroupCommitter
from consumer.kafka.position import Position
from consumer.store.about import About
from consumer.store.checkpoints import CheckpointWriter
from consumer.worker import saving
from consumer.worker.job import WorkerContext
from consumer.worker.state import State
from sketch.compiled.arrays import Scratch


class Checkpointer:
    """Takes one checkpoint at a time: each must have ended before the next is started."""

    def __init__(self, context: WorkerContext, good_id: str) -> None:
        self._monitor, self._clock = context.monitor, context.clock
        self._writer = CheckpointWriter(context.lease, good_id)
        self._group = GroupCommitter(context.job.kafka, context.job.group)
        self._thread = ThreadPoolExecutor(1, "checkpoint")
        self._scratch = Scratch()
        self._saved: About | None = None
        self._saved_at = self._clock.monotonic()

    def age_seconds(self) -> float:
        """The age of the state that Redis is known to hold."""
        return self._clock.monotonic() - self._saved_at

    def start(self, state: State) -> Future[None] | None:
        """Start a checkpoint. Returns None if Redis has this state already."""
        start = self._clock.monotonic()
        about, position = saving.about(state, self._clock), saving.position(state)
        if about == self._saved and self._writer.confirm():
            self._done(about, position, start)
            return None
        with self._monitor.long_step():
            encode = saving.copy_parts(state, self._scratch)
        self._monitor.values["checkpoint_pause_seconds"] = self._clock.monotonic() - start
        return self._thread.submit(self._write, about, encode, position, start)

    def close(self) -> None:
        self._thread.shutdown()
        self._group.close()

    def _write(
        self, about: About, encode: Callable[[], dict[str, Any]], position: Position, start: float
    ) -> None:
        self._monitor.values["checkpoint_bytes"] = self._writer.write(about, encode())
        self._monitor.values["checkpoint_duration_seconds"] = self._clock.monotonic() - start
        self._done(about, position, start)

    def _done(self, about: About, position: Position, copied_at: float) -> None:
        self._saved, self._saved_at = about, copied_at
        self._group.commit(position)  # Only for tools that monitor lag. It is never read back.
