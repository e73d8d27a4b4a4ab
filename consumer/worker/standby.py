"""Whether this worker could take over: found out ahead, and not once the other has gone."""

import contextlib
import time

from consumer.runtime.errors import Stop
from consumer.runtime.logs import log
from consumer.store import checkpoints, holder
from consumer.worker.job import WorkerContext, WorkerJob
from consumer.worker.options import check_options
from consumer.worker.saving import check, restore

_LEAST_REST_SECONDS, _MOST_REST_SECONDS = 1, 30
_REST_PER_LOOK = 20  # A look may have to load the sample.


def check_resumable(job: WorkerJob, stored: checkpoints.Stored) -> None:
    """Raises Stop if the settings differ, or if the sample would have to grow and cannot."""
    check(stored.about, job.sketch, job.topic, job.resize)
    check_options(job, stored.about)
    if stored.about.sample_size < job.sketch.sample_size:
        with contextlib.suppress(MemoryError):  # The restore reports it.
            restore(stored, job.sketch, job.topic, job.resize)


class Standby:
    """Follows the active worker, which may make its first checkpoint, resize it or outgrow it."""

    def __init__(self, context: WorkerContext) -> None:
        self._context = context
        self._due = 0.0
        self._checked_id = ""
        self._said = ""

    def look(self) -> None:
        """Raises the Stop that a takeover would, and logs what may lead to one."""
        if (start := time.monotonic()) < self._due:
            return
        job, loaded = self._context.job, None
        # A checkpoint that is damaged, or replaced while it is read, is soon followed by another.
        with self._context.monitor.long_step(), contextlib.suppress(Stop):
            loaded = checkpoints.load(job.redis, job.name, self._refusal)
        if loaded and loaded.value:
            raise Stop(f"This standby could not take over. {loaded.value}")
        if (caution := self._caution()) and caution != self._said:
            log.warning("%s", caution)
        self._said = caution
        rest = max(_LEAST_REST_SECONDS, _REST_PER_LOOK * (time.monotonic() - start))
        self._due = time.monotonic() + min(rest, _MOST_REST_SECONDS)

    def _refusal(self, stored: checkpoints.Stored) -> Stop | None:
        try:
            if stored.id != self._checked_id:
                check_resumable(self._context.job, stored)
        except Stop as error:
            return error
        self._checked_id = stored.id
        return None

    def _caution(self) -> str:
        """It is no reason to stop: the holder may be dead, and never make a checkpoint."""
        job = self._context.job
        if not (active := holder.announced(self._context.lease)):
            return ""
        try:
            check(active, job.sketch, job.topic, job.resize)
            check_options(job, active)
        except Stop as error:
            return f"This standby will refuse the active worker's next checkpoint and stop: {error}"
        theirs, ours = active.sample_size, job.sketch.sample_size
        if theirs == ours:
            return ""
        caution = f"If this standby takes over, it will resize the sample from {theirs} to {ours}."
        if theirs < ours:
            caution += (
                " With fd, base and impr it stops once the graph outgrows the smaller sample, so "
                "stop the active worker before then."
            )
        return caution
