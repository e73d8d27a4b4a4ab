"""`--publish-vertices`: the loop pauses to read every vertex's figures. A thread writes them."""

import math
from concurrent.futures import Future, ThreadPoolExecutor

from consumer.runtime.errors import Retry, Stop
from consumer.runtime.periodic import PeriodicTask
from consumer.store.vertex_rows import VertexRowWriter, VertexTable
from consumer.worker.job import WorkerContext
from consumer.worker.state import State

# Updates are spaced this many times their own duration apart, to leave time for counting.
_SPACING = 10
# A worker that keeps up has time to spare, and starts an update at least this often.
_MOST_SECONDS = 4
_LEAST_SECONDS_BEHIND = 30
_STOPPING_SECONDS = 5


class VertexPublisher:
    def __init__(self, context: WorkerContext, state: State) -> None:
        self._context, self._clock, self._state = context, context.clock, state
        self._writer = VertexRowWriter(context.lease, self._check_deadline)
        self._thread = ThreadPoolExecutor(1, "vertices")
        self._task = PeriodicTask(
            "Publishing vertices", self._start, context.job.publish_interval, self._clock
        )
        self._table: VertexTable | None = None
        self._table_events = -1
        self._started_at, self._took = self._clock.monotonic(), 0.0
        self._deadline = math.inf

    def run_if_due(self, is_caught_up: bool) -> None:
        spacing = _SPACING * self._took
        seconds = (
            min(spacing, _MOST_SECONDS) if is_caught_up else max(spacing, _LEAST_SECONDS_BEHIND)
        )
        self._task.run_if_due(self._clock.monotonic() >= self._started_at + seconds)

    def finish(self, deadline: float) -> None:
        """Write the last state. After a signal, a slow write is left to the next worker."""
        if self._context.stop.is_set:
            self._deadline = deadline = self._clock.monotonic() + _STOPPING_SECONDS
        try:
            with self._context.monitor.long_step():
                self._task.run_until_done(deadline)
        except Retry as error:
            if not self._context.stop.is_set:
                raise Stop(f"The count is saved, but not every vertex's row. {error}") from None

    def wait(self) -> None:
        self._task.wait()

    def close(self) -> None:
        self._thread.shutdown()

    def _start(self) -> Future[None]:
        self._state.settle()
        sketch, self._started_at = self._state.sketch, self._clock.monotonic()
        if self._table is None or sketch.events != self._table_events:
            with self._context.monitor.long_step():
                ranker = sketch.ranker(raw=self._context.job.ranking == "raw")
                self._table, self._table_events = VertexTable(*ranker.table()), sketch.events
        return self._thread.submit(self._write, self._table)

    def _write(self, table: VertexTable) -> None:
        try:
            self._writer.write(table, self._age_seconds)
        finally:
            self._took = self._age_seconds()

    def _age_seconds(self) -> float:
        return self._clock.monotonic() - self._started_at

    def _check_deadline(self) -> None:
        if self._clock.monotonic() > self._deadline:
            raise Retry("There is no time left before the worker stops.")
