"""The life of a `triest run` process: check, stand by, restore, work, and stand by again."""

import contextlib
import gc
import time
from collections.abc import Callable

from consumer.decode.decoder import Decoder
from consumer.kafka.dead_letters import DeadLetters
from consumer.kafka.fetching import BATCH_MESSAGES
from consumer.kafka.native_batch import compile_reading
from consumer.kafka.saved_options import to_save
from consumer.kafka.watcher import TopicWatcher
from consumer.outlets.addresses import webhook_at
from consumer.outlets.topic import AlertTopic
from consumer.runtime.backoff import Backoff
from consumer.runtime.compiling import compile_ahead, progress
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.logs import log
from consumer.runtime.memory import give_threads_their_own_heaps
from consumer.runtime.monitoring import Monitor
from consumer.runtime.signals import StopFlag
from consumer.runtime.warnings import Code
from consumer.store import announcements, checkpoints
from consumer.store.lease import Lease, LeaseLost
from consumer.worker.first_start import begin, check_head
from consumer.worker.job import WorkerContext, WorkerJob
from consumer.worker.loop import Worker
from consumer.worker.memory import check_worker_memory
from consumer.worker.merge import compile_merging
from consumer.worker.recent import compile_judging
from consumer.worker.resuming import check_resumable, resume
from consumer.worker.saving import about
from consumer.worker.standby import Standby
from consumer.worker.state import State
from consumer.worker.stopping import bounded_stop
from sketch.catalog import compile_kernels


def serve(job: WorkerJob, stop: StopFlag, monitor: Monitor) -> None:
    """A server that is down at the start is an error. One that goes down later is waited for."""
    give_threads_their_own_heaps()
    monitor.values["active"] = 0
    monitor.add("group_alerts_total", 0)
    monitor.add("jump_alerts_total", 0)
    with bounded_stop(stop, job.redis), contextlib.ExitStack() as stack:
        # Every check comes before the lease is taken, so a refusal changes nothing in Redis.
        check_worker_memory(job)
        outlets = [webhook_at(job.alert_webhook, job.dashboard_url)] if job.alert_webhook else []
        started = stack.enter_context(announcements.starting(job.redis, job.name, _doing))
        with monitor.long_step():
            saved = checkpoints.load(job.redis, job.name, lambda each: check_resumable(job, each))
        watcher = TopicWatcher(job.kafka, job.topic, job.format.tombstones_delete)
        stack.enter_context(watcher)
        if not saved:
            check_head(job, watcher.recent())
        dead_letters = None
        if job.dead_letter_topic:
            dead_letters = DeadLetters(job.kafka, job.dead_letter_topic)
            dead_letters.check_topic(watcher.topics)
        if job.alert_topic:
            outlets.append(AlertTopic(job.kafka, job.alert_topic, job.dashboard_url))
        decoder = Decoder(job.format)
        with monitor.long_step():  # Also before the lease, so a standby takes over at once.
            compile_ahead(lambda: _rehearse(job, decoder))
        # Messages make no reference cycles, yet each batch would set off several collections.
        gc.freeze()
        gc.set_threshold(10 * BATCH_MESSAGES)
        lease = Lease(job.redis, job.name, job.lease)
        stack.enter_context(lease.kept(while_live=lambda: monitor.live))
        context = WorkerContext(job, stop, monitor, lease, watcher, decoder, dead_letters, outlets)
        LeaderLoop(context).run(started)


def _doing() -> str:
    return progress.text() or "connecting, and loading any checkpoint"


def _rehearse(job: WorkerJob, decoder: Decoder) -> None:
    """Call each kernel that this worker will need."""
    compile_kernels(job.sketch, job.alerts.groups)
    decoder.compile()
    compile_reading()
    compile_merging()
    compile_judging()


class LeaderLoop:
    """Runs a Worker while this process holds the lease, and stands by while another does."""

    def __init__(self, context: WorkerContext) -> None:
        self._context = context
        self._worker: Worker | None = None
        self._standing_by_for = ""

    def run(self, started: Callable[[], None]) -> None:
        """`started` is called whenever this worker is ready to work, or stands by."""
        context, taking_over = self._context, Backoff("Taking the lease")
        standby = Standby(context)
        try:
            # A worker that regains the lease as it is told to stop still has its state to save.
            while self._worker or not context.stop.is_set:
                context.monitor.beat()
                try:
                    worker = self.take_over()
                    taking_over.succeeded()
                    started()
                    if worker:
                        return worker.run()
                    standby.look()
                    context.stop.sleep(context.lease.poll_seconds)
                except LeaseLost:
                    context.lease.held = False
                    log.warning("The lease is gone: it ran out, or Redis evicted or lost it.")
                except Retry as error:
                    context.monitor.ready = False
                    if self._worker:  # Without the lease it cannot publish, so only a metric tells.
                        context.monitor.warn(Code.CHECKPOINT_FAILS)
                    if context.stop.is_set:
                        self._dismiss()
                    context.stop.sleep(min(taking_over.failed(error), context.job.lease / 4))
        finally:
            self._dismiss()

    def take_over(self) -> Worker | None:
        """Take the lease and return the worker to run, or None while another process has it."""
        lease, monitor = self._context.lease, self._context.monitor
        if not lease.acquire():
            self._dismiss()
            monitor.ready = True
            if lease.holder != self._standing_by_for:
                log.info("On standby: %s holds the lease.", lease.holder)
            self._standing_by_for = lease.holder
            return None
        self._standing_by_for = ""
        if self._worker and not lease.disturbed:
            log.info("Holding the lease again. Writing the state from memory.")
        else:
            self._dismiss()
            with monitor.long_step():
                self._worker = Worker(self._context, self._restore())
        monitor.values["active"] = 1
        return self._worker

    def _restore(self) -> checkpoints.Loaded[State]:
        job, start = self._context.job, time.monotonic()
        try:
            loaded = checkpoints.load(job.redis, job.name, lambda each: resume(self._context, each))
            loaded = loaded or checkpoints.Loaded(begin(self._context), "", "")
        except MemoryError:
            raise Stop(
                f"--sample-size {job.sketch.sample_size} does not fit in memory. Nothing was "
                "changed. Lower it, or give the worker more memory."
            ) from None
        loaded.value.options = to_save(job.format)
        self._context.monitor.values["restore_duration_seconds"] = time.monotonic() - start
        announcements.announce_settings(
            self._context.lease, about(loaded.value, self._context.clock)
        )
        sketch = loaded.value.sketch
        events = sketch.tallies()["events"] + loaded.value.stats.stale
        first_start = "from --start" if job.start else "from the beginning"
        log.info(
            "Counting %s as %s with %s, sample size %d, seed %d, %s.",
            *(job.topic, job.name, sketch.algorithm, job.sketch.sample_size),
            sketch.settings.seed,
            f"from the checkpoint at {events:,} events" if loaded.id else first_start,
        )
        return loaded

    def _dismiss(self) -> None:
        """Drop the worker and its state."""
        if self._worker:
            self._worker.close()
            self._worker = None
            gc.collect()  # Two samples may not fit in memory.
        self._context.monitor.values = {"active": 0}
        self._context.monitor.warning_codes = ()
