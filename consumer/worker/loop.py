"""The worker that holds the lease: poll, decode, order, count, publish, checkpoint.

The sketch and the offsets change together, and never while they are being copied. So every
checkpoint holds the effect of exactly the messages before its offsets.
"""

import contextlib

from consumer.kafka.batch import Batch
from consumer.kafka.compaction import Compaction
from consumer.kafka.decoding import decode_batch
from consumer.kafka.guard import FormatGuard
from consumer.kafka.reader import TopicReader
from consumer.runtime.backoff import Backoff
from consumer.runtime.errors import Misread, Retry, Stop
from consumer.runtime.logs import log
from consumer.runtime.periodic import Pending, PeriodicTask
from consumer.runtime.warnings import Code, CountWarning
from consumer.store.checkpoints import Loaded
from consumer.store.lease import KEEPS_VANISHING, LeaseLost
from consumer.store.publisher import Publisher
from consumer.worker.alerting import Alerting
from consumer.worker.checkpointer import Checkpointer
from consumer.worker.first_start import refuse_incomplete_topic
from consumer.worker.intake import screen
from consumer.worker.job import WorkerContext
from consumer.worker.memory import names_warning
from consumer.worker.reporter import Reporter
from consumer.worker.state import State
from consumer.worker.stopping import FINISH_SECONDS, not_saved
from consumer.worker.vertices import VertexPublisher
from sketch.graph.sampler import AmbiguousDeletion

# How long a rejected deletion may hold the checkpoint back.
HOLD_SECONDS = 300
# A worker is caught up if it has read everything that is at least this old.
_CAUGHT_UP_SECONDS = 1
_IDLE_SECONDS = 0.02  # The pause when the topic has no more messages.
_FETCH_SECONDS = 0.002  # The pause when it has more, which are still being fetched.


class Worker:
    def __init__(self, context: WorkerContext, loaded: Loaded[State]) -> None:
        job, clock, state = context.job, context.clock, loaded.value
        self.state, self._context = state, context
        state.applier.while_slow = context.monitor.long_step
        self._publisher = Publisher(context.lease, job.publish_vertices)
        self._vertices = VertexPublisher(context, state) if job.publish_vertices else None
        self._alerting = Alerting(context, state.watch, self._publisher)
        self._checkpointer = Checkpointer(context, loaded.id)
        self._reader = TopicReader(
            job.kafka,
            context.watcher,
            state.position,
            job.group,
            state.passed_gap,
            job.accept_gap,
            job.exit_at_end,
        )
        is_tried = state.stats.messages and not state.has_new_options
        unseen = () if is_tried else job.format.needed_paths()
        proven = bool(state.stats.messages and state.sketch.tallies()["events"])
        self._guard = FormatGuard(job.max_rejects, HOLD_SECONDS, proven, unseen, clock)
        state.trailing = self._guard.trailing
        self._compaction = Compaction(context.watcher, context.decoder, state.complete_at_ms)
        self._reporter = Reporter(context, state, self._publisher, self._alerting, loaded.damage)
        self._reading = Backoff("Reading")
        self._publishing = PeriodicTask("Publishing", self._publish, job.publish_interval, clock)
        self._checkpointing = PeriodicTask(
            "Checkpointing", self._checkpoint, job.checkpoint_interval, clock
        )
        if not loaded.id and (job.start or job.snapshot):
            # Save the starting point at once. After a crash, `--start 1h` would mean a later one.
            self._checkpointing.make_due()
        self._events = 0  # The events that this process has read.
        self._was_caught_up = False  # At any time since the last publication.

    def run(self) -> None:
        """Work until told to stop, or until the end. After LeaseLost it may be called again."""
        self._context.monitor.values["checkpoint_age_seconds"] = self._checkpointer.age_seconds
        self._publishing.make_due()
        try:
            self._work()
        except LeaseLost:
            self._checkpointing.interrupted(Retry(KEEPS_VANISHING))  # Redis may have lost it too.
            raise
        except Stop as error:
            with contextlib.suppress(Retry, Stop, LeaseLost):
                self._report_stop(error)
            raise
        finally:
            # A write that outlived this call could land after the lease was lost and regained.
            self.await_checkpoint()

    def step(self) -> float:
        """Run each stage once. Returns the seconds to wait before the next step."""
        state, reader, job = self.state, self._reader, self._context.job
        self._check_health()

        # 1. Poll and decode.
        try:
            has_read, pause = self._read(), 0.0
        except Retry as error:  # The same messages will come again.
            has_read, pause = False, self._reading.failed(error)

        # 2. Order and count.
        is_busy = has_read and reader.has_backlog(range(len(reader.ends)))
        state.count(state.order(reader.ends, reader.given_up(), job.waits, is_busy))
        self._was_caught_up |= self._is_caught_up()

        # 3. Publish and checkpoint, unless the options seem not to fit the messages.
        self._check_format()
        if self._vertices:
            self._vertices.run_if_due(self._was_caught_up)
        self._publishing.run_if_due()
        self._checkpointing.run_if_due(not self._guard.holds())

        if pause or is_busy or self._at_end():
            return pause
        return _FETCH_SECONDS if reader.has_backlog(state.wanted_partitions()) else _IDLE_SECONDS

    def finish(self) -> None:
        """Save and publish the last state, and release the lease."""
        self.state.settle()
        with self._context.monitor.long_step():
            self._alerting.look(self._was_caught_up or self._is_caught_up(), last=True)
        deadline = self._context.clock.monotonic() + FINISH_SECONDS
        try:
            if not self._guard.holds(is_last=True):
                self._save(deadline)
            elif self._context.dead_letters:
                self._context.dead_letters.flush()
            if self._vertices:
                self._publishing.run_until_done(deadline)  # The count does not wait for the rows.
                self._vertices.finish(deadline)
            self._reporter.is_finished = self._at_end()
            self._publishing.run_until_done(deadline)
        except Retry as error:
            raise Stop(not_saved(error)) from None
        self._alerting.deliver_the_rest()
        self._context.lease.release()
        log.info("Stopped after %s events.", f"{self._reporter.events:,}")

    def await_checkpoint(self) -> None:
        with self._context.monitor.long_step():
            self._checkpointing.wait()
            if self._vertices:
                self._vertices.wait()

    def close(self) -> None:
        self._alerting.close()
        self._reader.close()
        self._checkpointer.close()
        if self._vertices:
            self._vertices.close()

    def _work(self) -> None:
        try:
            if self.state.has_new_options:
                # Save them first: publishing clears the warning that has allowed the change.
                self._save()
                self.state.has_new_options = False
            while not (self._context.stop.is_set or self._at_end()):
                self._context.stop.sleep(self.step())
            self.finish()
        except AmbiguousDeletion as error:
            raise Misread(f"{error} The next start reads it again.") from None

    def _read(self) -> bool:
        """Poll one batch and decode it. Returns whether there were messages."""
        state, reader = self.state, self._reader
        batch = reader.poll(
            state.wanted_partitions(), state.merge.share(len(state.position.offsets))
        )
        self._decode(batch)
        reader.advance()
        self._compaction.reached(dict(enumerate(state.position.offsets)))
        state.complete_at_ms = self._compaction.complete_at_ms
        self._reading.succeeded()
        return len(batch) > 0

    def _decode(self, batch: Batch) -> None:
        """Put the batch's events in the merge. After a Retry, the same batch may be given again."""
        state, reader, context = self.state, self._reader, self._context
        has_time_window = bool(state.settings.window_ms)
        decoded, following = decode_batch(context.decoder, batch, state.context, has_time_window)
        offsets = dict(enumerate(state.position.offsets))
        losses = self._compaction.warnings(offsets, reader.has_holes, batch, decoded)
        for warning in (*losses, *(report for _, report in decoded.reports)):
            if isinstance(warning, CountWarning) and warning.code not in state.warnings.by_code:
                refuse_incomplete_topic(context.job, warning)
        for warning in losses:
            state.warnings.add_for_log(warning, reader.written)
        if not batch:
            return
        is_first = not state.stats.last_event_at_ms
        decoded = screen(batch, decoded, state.sketch, is_first)
        if context.dead_letters:
            for index, reason in decoded.rejects:
                context.dead_letters.send(batch.message(index), reason)
        for index, reason in decoded.rejects:
            self._publisher.reject(int(batch.partitions[index]), int(batch.offsets[index]), reason)
        state.take(batch, decoded, following, self._guard.observe(batch, decoded))
        self._events += (count := decoded.events.counted)
        context.monitor.count(count, len(decoded.rejects), decoded.skipped)

    def _check_format(self) -> None:
        try:
            self._guard.check(self._reader.caught_up, self._at_end())
        except Misread:
            if not self._guard.holds():  # Only the old options can read the messages so far.
                self._save()
            raise

    def _publish(self) -> None:
        clock = self._context.clock
        self.state.settle()
        start = clock.monotonic()
        self._alerting.look(self._was_caught_up)
        self._was_caught_up = False
        self._reporter.publish(self._lag(), self._events, self._warnings(), self._failures())
        self._context.monitor.values["publish_duration_seconds"] = clock.monotonic() - start

    def _failures(self) -> list[CountWarning]:
        """The steps that are being retried. Each has already logged its error."""
        errors = {
            Code.READING_FAILS: self._reading.error,
            Code.CHECKPOINT_FAILS: self._checkpointing.error,
        }
        failures = [CountWarning(code, error=error) for code, error in errors.items() if error]
        return failures + self._alerting.failures()

    def _warnings(self) -> list[CountWarning]:
        """The warnings that the reporter cannot read from the state."""
        reader = self._reader
        found = [self._guard.warning(reader.caught_up)]
        if not self._reading.error and (error := reader.error()):
            found.append(CountWarning(Code.READING_FAILS, error=error))
        found += (
            reader.open_transaction(),
            self.state.progress.stalled_relay(),
            names_warning(self._context.job, self.state.sketch.name_use()),
        )
        return [each for each in found if each]

    def _report_stop(self, error: Stop) -> None:
        try:
            self.state.settle()
        except AmbiguousDeletion:
            self._reporter.stopped(error, self._lag(), self._events, is_void=True)
        else:
            self._reporter.stopped(error, self._lag(), self._events)

    def _checkpoint(self) -> Pending:
        self.state.settle()
        # 1. Store the rejects and the alerts that the saved offsets are about to pass.
        if self._context.dead_letters:
            self._context.dead_letters.flush()
        if self._alerting.has_news() or self._publisher.has_news:
            self._publish()
        # 2. The sketch and the offsets are copied together, and become visible together.
        self._guard.saved()
        return self._checkpointer.start(self.state)

    def _save(self, deadline: float | None = None) -> None:
        """Write a checkpoint now. Raises Retry if Redis has not taken it by the deadline."""
        deadline = deadline or self._context.clock.monotonic() + FINISH_SECONDS
        with self._context.monitor.long_step():
            self._checkpointing.run_until_done(deadline)

    def _at_end(self) -> bool:
        return self._context.job.exit_at_end and self._reader.caught_up

    def _is_caught_up(self) -> bool:
        since = self._context.clock.monotonic() - _CAUGHT_UP_SECONDS
        return self.state.progress.is_complete(since)

    def _lag(self) -> int:
        unread = sum(self._reader.behind().values()) + self.state.progress.unrelayed()
        return unread + self.state.merge.size

    def _check_health(self) -> None:
        if not self._context.lease.held:
            raise LeaseLost
        error = self._reading.error or self._publishing.error or self._reader.error()
        self._context.monitor.report(ready=not error)
