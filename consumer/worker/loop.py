"""The worker that holds the lease: poll, decode, update, publish, checkpoint.

The sketch and the position change together, and never while they are being copied. So any
checkpoint holds the effect of exactly the messages before its offsets.
"""

import contextlib
import time

from consumer.kafka.compaction import Compaction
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
from consumer.worker.intake import Intake
from consumer.worker.job import WorkerContext
from consumer.worker.memory import names_warning
from consumer.worker.reporter import Reporter
from consumer.worker.state import State
from consumer.worker.stopping import FINISH_SECONDS, not_saved
from sketch.graph.sampler import AmbiguousDeletion


class Worker:
    def __init__(self, context: WorkerContext, loaded: Loaded[State]) -> None:
        job = context.job
        self._context = context
        self._state = state = loaded.value
        state.applier.while_slow = context.monitor.long_step
        self._publisher = Publisher(context.lease)
        self._alerting = Alerting(context, state, self._publisher)
        self._checkpointer = Checkpointer(context, loaded.id)
        self._intake = Intake(context, state, self._publisher)
        self._reader = TopicReader(
            job.kafka,
            context.watcher,
            state.position,
            job.group,
            self._intake.passed_gap,
            job.accept_gap,
            job.exit_at_end,
        )
        self._compaction = Compaction(context.watcher, context.decoder, state.doubts.complete_at_ms)
        self._reporter = Reporter(context, state, self._publisher, self._alerting, loaded.damage)
        self._reading = Backoff("Reading")
        self._publishing = PeriodicTask("Publishing", self._publish, job.publish_interval)
        self._checkpointing = PeriodicTask(
            "Checkpointing", self._checkpoint, job.checkpoint_interval
        )
        if state.position.offsets and not loaded.id:  # Or a crash would move --start on.
            self._checkpointing.make_due()
        self._was_caught_up = False  # At any time since the last publication.

    def run(self) -> None:
        """Work until told to stop, or until the end. After LeaseLost it may be called again."""
        self._context.monitor.values["checkpoint_age_seconds"] = self._checkpointer.age_seconds
        self._publishing.make_due()
        try:
            self._work()
        except LeaseLost:
            self._checkpointing.interrupted(Retry(KEEPS_VANISHING))  # More may have been lost.
            raise
        except Stop as error:
            with contextlib.suppress(Retry, Stop, LeaseLost):
                self._reporter.stopped(error, self._lag(), self._intake.events)
            raise
        finally:
            # A write that outlived this call could land after the lease was lost and regained.
            with self._context.monitor.long_step():
                self._checkpointing.wait()

    def _work(self) -> None:
        try:
            if self._state.has_new_options:  # Before a publication replaces the reason for them.
                self._save()
                self._state.has_new_options = False
            while not (self._context.stop.is_set or self._at_end()):
                self._step()
            self._finish()
        except AmbiguousDeletion as error:
            raise Misread(f"{error} The next start reads it again.") from None

    def close(self) -> None:
        self._alerting.close()
        self._reader.close()
        self._checkpointer.close()

    def _step(self) -> None:
        self._check_health()
        self._read()
        caught_up = self._reader.caught_up
        self._was_caught_up |= caught_up
        guard = self._intake.guard
        try:
            guard.check(caught_up, self._at_end())
        except Misread:
            if not guard.holds():  # The messages before a new format need the old options.
                self._save()
            raise
        self._publishing.run_if_due()
        self._checkpointing.run_if_due(not guard.holds())

    def _read(self) -> None:
        """Poll, decode and update. After a failure, the same messages come again."""
        reader, state, compaction = self._reader, self._state, self._compaction
        try:
            batch = reader.poll(state.merge.ahead, self._intake.batch_events())
            decoded = self._context.decoder.decode(batch.values, batch.key, batch.headers)
            offsets = dict(enumerate(state.position.offsets))
            for warning in compaction.warnings(offsets, reader.skips, batch, decoded):
                state.doubts.in_log(warning, reader.ends)
            self._intake.update(batch, decoded)
            reader.advance()
            self._intake.release(reader.awaited())
            compaction.reached(dict(enumerate(state.position.offsets)))
            state.doubts.complete_at_ms = compaction.complete_at_ms
            self._reading.succeeded()
        except Retry as error:
            self._context.stop.sleep(self._reading.failed(error))

    def _publish(self) -> None:
        start = time.monotonic()
        self._alerting.look(self._was_caught_up)
        self._was_caught_up = False
        troubles = [
            CountWarning(Code.READING_FAILS, self._reading.trouble),
            CountWarning(Code.CHECKPOINT_FAILS, self._checkpointing.trouble),
            *self._alerting.troubles(),
        ]
        others = [
            CountWarning(Code.WRONG_FORMAT, self._intake.guard.warning(self._reader.caught_up)),
            CountWarning(Code.READING_FAILS, "" if troubles[0].text else self._reader.trouble()),
            self._reader.open_transaction(),
            names_warning(self._context.job, self._state.sketch.name_use()),
        ]
        self._reporter.publish(self._lag(), self._intake.events, others, logged=troubles)
        self._context.monitor.values["publish_duration_seconds"] = time.monotonic() - start

    def _checkpoint(self) -> Pending:
        # 1. The rejects and the alerts that the offsets are about to pass go on record.
        if self._context.dead_letters:
            self._context.dead_letters.flush()
        if self._alerting.has_news() or self._publisher.has_news:
            self._publish()
        # 2. The sketch and the offsets are copied together, and become visible together.
        self._intake.guard.saved()
        return self._checkpointer.start(self._state)

    def _save(self, deadline: float | None = None) -> None:
        """Raises Retry if Redis has not taken a checkpoint by then."""
        with self._context.monitor.long_step():
            self._checkpointing.run_until_done(deadline or time.monotonic() + FINISH_SECONDS)

    def _finish(self) -> None:
        with self._context.monitor.long_step():
            self._alerting.look(self._reader.caught_up or self._was_caught_up, last=True)
        deadline = time.monotonic() + FINISH_SECONDS
        try:
            if not self._intake.guard.holds(is_last=True):
                self._save(deadline)
            elif self._context.dead_letters:
                self._context.dead_letters.flush()
            self._publishing.run_until_done(deadline)
        except Retry as error:
            raise Stop(not_saved(error)) from None
        self._alerting.deliver_the_rest()
        self._context.lease.release()
        log.info("Stopped after %s events.", f"{self._state.sketch.tallies()['events']:,}")

    def _at_end(self) -> bool:
        return self._context.job.exit_at_end and self._reader.caught_up

    def _lag(self) -> int:
        return sum(self._reader.behind().values()) + self._state.merge.size

    def _check_health(self) -> None:
        if not self._context.lease.held:
            raise LeaseLost
        trouble = self._reading.trouble or self._publishing.trouble or self._reader.trouble()
        self._context.monitor.report(ready=not trouble)
