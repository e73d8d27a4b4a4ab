"""A standby checks that it could take over while the active worker still runs, not afterwards."""

import contextlib
import time

from consumer.runtime.errors import Stop
from consumer.runtime.logs import log
from consumer.store import announcements, checkpoints
from consumer.worker.job import WorkerContext
from consumer.worker.resuming import check_options, check_resumable

_LEAST_REST_SECONDS, _MOST_REST_SECONDS = 1, 30
# A check may have to load the sample, so the pause after it is this many times its duration.
_REST_PER_LOOK = 20


class Standby:
    """Checks again and again, since the active worker may make its first checkpoint or resize."""

    def __init__(self, context: WorkerContext) -> None:
        self._context = context
        self._due = 0.0
        self._checked_id = ""
        self._logged = ""

    def look(self) -> None:
        """Raises the Stop that a takeover would raise, and logs what may lead to one later."""
        if (start := time.monotonic()) < self._due:
            return
        job, loaded = self._context.job, None
        # A checkpoint that is damaged, or replaced while it is read, is soon followed by another.
        with self._context.monitor.long_step(), contextlib.suppress(Stop):
            loaded = checkpoints.load(job.redis, job.name, self._refusal)
        if loaded and loaded.value:
            raise Stop(f"This standby could not take over. {loaded.value}")
        if (warning := self._warning()) and warning != self._logged:
            log.warning("%s", warning)
        self._logged = warning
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

    def _warning(self) -> str:
        """Compare this worker's options with those that the active worker has announced.

        A conflict is no reason to stop: that worker may be dead, and never make a checkpoint.
        """
        job = self._context.job
        if not (active := announcements.active_settings(self._context.lease)):
            return ""
        try:
            check_options(job, active)
        except Stop as error:
            return f"This standby will refuse the active worker's next checkpoint and stop: {error}"
        theirs, ours = active.sample_size, job.sketch.sample_size
        if theirs == ours:
            return ""
        warning = f"If this standby takes over, it will resize the sample from {theirs} to {ours}."
        if theirs < ours:
            warning += (
                " With fd, base and impr it stops once the graph outgrows the smaller sample, so "
                "stop the active worker before then."
            )
        return warning
