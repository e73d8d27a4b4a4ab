"""The sketch, and everything else that a checkpoint must save together with it."""

import functools
import math
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from consumer.alerts.jumps import JumpDetector
from consumer.alerts.rules import AlertRules
from consumer.alerts.watch import STEPS_A_WINDOW, AlertWatch
from consumer.decode.decoded import Decoded
from consumer.decode.tables import NO_TABLE
from consumer.kafka.batch import Batch
from consumer.kafka.decoding import Context
from consumer.kafka.position import Position
from consumer.kafka.trailing import TrailingChange, TrailingRejects
from consumer.runtime.applier import Applier
from consumer.runtime.clock import SYSTEM_CLOCK, Clock
from consumer.runtime.warnings import Code, CountWarning
from consumer.worker import recent
from consumer.worker.lasting_warnings import LastingWarnings
from consumer.worker.merge import Merge
from consumer.worker.progress import GRACE_SECONDS, Progress
from consumer.worker.runs import ARRIVAL, Run
from sketch.base import Sketch
from sketch.graph.events import HAS_ID, HEARTBEAT, INSERT, LOG_TIME, NO_ENDS, NO_TIME, WHOLE_GRAPH

NO_GROUPS = AlertRules(groups=False)

_REJECTED = CountWarning(Code.MESSAGES_REJECTED)
_UNORDERED = CountWarning(Code.SPLIT_EDGES)
_LATE = CountWarning(Code.OUT_OF_STEP, seconds=GRACE_SECONDS)


@dataclass
class StreamStats:
    """What the worker has counted of the stream, beside the sketch's own tallies."""

    messages: int = 0
    rejected: int = 0  # Among those messages.
    relay_rejected: int = 0  # Messages that a relay rejected, and so never passed on.
    skipped: int = 0  # Rows, including those that relays skipped.
    stale: int = 0  # Events that had no effect, because a newer one had already come.
    last_event_at_ms: int = 0


class State:
    """Events pass through `take`, `order` and `count`. The reader moves its `position`.

    The sketch counts events on a thread of its own, without the GIL, while the worker polls for the
    next ones. So call `settle` before reading `sketch`, `watch` or `warnings`.
    """

    def __init__(
        self,
        sketch: Sketch,
        position: Position,
        rules: AlertRules = NO_GROUPS,
        clock: Clock = SYSTEM_CLOCK,
        steps: bytes | bytearray = b"",
    ) -> None:
        self.sketch, self.position, self.settings = sketch, position, sketch.settings
        self.stats = StreamStats()
        self.options: dict[str, object] | None = None  # The format options, as they are saved.
        self.has_new_options = False  # Whether the last checkpoint has other ones.
        self.context = Context(NO_TABLE, clocks_agree=False)
        self.idless_ms = self.complete_at_ms = 0  # `About` explains these.
        # Rejects at the end of a partition are read again at the next start, perhaps with better
        # options. So a checkpoint leaves them out, and the warnings that only they have raised.
        self.trailing = TrailingRejects()
        self.trailing_warnings: set[Code] = set()
        self.warnings = LastingWarnings(self.settings, clock)
        self.progress = Progress()
        step_ms = max((self.settings.window_ms or 0) // STEPS_A_WINDOW, 1)
        self._has_window = bool(self.settings.window)
        self.merge = Merge(step_ms if self._has_window else 0)
        self.recent = recent.RecentRecords(self.settings)
        self.steps = JumpDetector.of_steps(steps)
        self.watch = AlertWatch(sketch, rules, self.steps, clock.monotonic, clock.thread_time)
        self.applier = Applier()
        self._clock = clock

    def wanted_partitions(self) -> list[int]:
        return self.merge.wanted(self.progress.complete_at, len(self.position.offsets))

    def take(
        self, batch: Batch, decoded: Decoded, context: Context, trailing: TrailingChange
    ) -> None:
        """Record what a decoded batch held, and put its events in the merge."""
        self.context = context
        self._note_warnings(batch, decoded, trailing)
        self.stats.messages += len(batch)
        self.stats.rejected += len(decoded.rejects)
        self.stats.skipped += decoded.skipped
        heard = self.progress.inputs_heard()
        sources, unmarked = self.progress.hear(batch, decoded.packed, len(self.position.offsets))
        if self.progress.inputs_heard() != heard:  # A relay may turn out to be behind.
            self.warnings.await_reading()
        if not (events := decoded.events).size:
            return
        self.stats.last_event_at_ms = self._clock.now_ms()
        self._note_ids(batch, decoded)
        origin, arrivals = decoded.origin.astype(np.intp), np.zeros(events.size, ARRIVAL)
        arrivals["offset"], arrivals["source"] = batch.offsets[origin], sources[origin]
        arrivals["stamp"] = batch.timestamps[origin]
        arrivals["grace_end"] = self.progress.grace_ends(batch, self._clock.monotonic())[origin]
        arrivals["has_own_time"] = events.form & LOG_TIME == 0
        if decoded.packed:
            np.copyto(arrivals["stamp"], events.time, where=(sources != batch.partitions)[origin])
            arrivals["has_own_time"] &= ~np.isin(origin, unmarked)
        self.merge.add(Run(events.without_bits(LOG_TIME), arrivals))

    def passed_gap(
        self, warning: CountWarning, ends: Sequence[int], offsets: dict[int, int]
    ) -> None:
        """Record a gap in the log. The position may have jumped past any trailing rejects."""
        self.warnings.add_for_log(warning, ends, offsets)
        if warning.code is not Code.NO_TOPIC_ID:
            self.progress.skipped()
            self.trailing.runs.clear()
            self.trailing_warnings.clear()

    def order(self, ends: list[int], given_up: Set[int], waits: bool, is_busy: bool) -> Run:
        """Take from the merge the events that no unread message can precede."""
        offsets, progress = self.position.offsets, self.progress
        progress.update(self._clock.monotonic(), offsets, ends, given_up)
        if progress.has_read_all(self.warnings.raised_at):
            self.warnings.read_all(offsets)
        if is_busy and not self.merge.is_worth_a_release():
            return Run.empty()
        sources = progress.complete_at if waits else dict.fromkeys(progress.complete_at, math.inf)
        return self.merge.release(sources, len(offsets))

    def count(self, run: Run) -> None:
        """Hand the events to the sketch's thread, except those that newer ones have replaced."""
        if not run.size:
            return
        found = self.recent.judge(run)
        self._note_disorder(run, found)
        is_stale = found == recent.STALE
        # In a window of events, a resent event takes up a place, as it does in a file.
        if not self.settings.window_events:
            is_stale |= found == recent.RESENT
        if is_stale.any():
            self.stats.stale += int(is_stale.sum())
            run = run.take(np.flatnonzero(~is_stale))
        clock_of = functools.cache(lambda: self._clock_of(run))
        self.warnings.find_successors(run, clock_of, self.progress.shared_partitions)
        self.applier.submit(self.watch.apply, run.events)

    def settle(self) -> None:
        """Wait until the sketch has counted every event. After a failure, every call raises."""
        self.applier.wait()
        end, latest, _ = self.sketch.window_ends()
        if not self.settings.window_ms:
            end = latest = self.sketch.events
        elif latest is not None:
            # A time that the window has refused as a wrong clock must not make other events late.
            self.merge.reached = {each: min(at, latest) for each, at in self.merge.reached.items()}
        if end is not None and latest is not None:
            self.warnings.pass_window(end, latest)

    def _note_disorder(self, run: Run, found: NDArray[np.int8]) -> None:
        is_late = run.arrivals["is_late"] & run.events.is_counted()
        if self.settings.window_ms:  # Late repeats would move only a window of events.
            is_late &= found == recent.NEW
        for warning, is_cause in (_UNORDERED, found == recent.UNORDERED), (_LATE, is_late):
            if len(causes := np.flatnonzero(is_cause)):
                reach = self._clock_of(run)[0][: causes[-1] + 1].max() if self._has_window else 0
                self.warnings.add_for_events(warning, int(reach))

    def _clock_of(self, run: Run) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """The stream's clock at each event of the run, and whether each event is on time."""
        self.applier.wait()
        if not self.settings.window_ms:
            numbers = self.sketch.events + np.arange(1, run.size + 1)
            return numbers, np.ones(run.size, bool)
        end = self.sketch.window_ends().now
        end = NO_TIME if end is None else end
        return np.maximum(run.events.time, end), run.events.time >= end

    def _note_warnings(self, batch: Batch, decoded: Decoded, trailing: TrailingChange) -> None:
        causes = [(index, _REJECTED) for index, _ in decoded.rejects]
        for index, report in decoded.reports:
            self.stats.relay_rejected += report if isinstance(report, int) else 0
            causes.append((index, _REJECTED if isinstance(report, int) else report))
        if trailing.ended:
            self.trailing_warnings.clear()
        for index, warning in sorted(causes, key=lambda cause: (cause[0], cause[1].code)):
            if index not in trailing.indices:
                self.trailing_warnings.discard(warning.code)
            elif warning.code not in self.warnings.by_code:
                self.trailing_warnings.add(warning.code)
            place = {int(batch.partitions[index]): int(batch.offsets[index]) + 1}
            self.warnings.add_for_messages(warning, place, int(batch.timestamps[index]))

    def _note_ids(self, batch: Batch, decoded: Decoded) -> None:
        """Warn if a deletion names only an id while some edges were stored without one."""
        events = decoded.events
        if events.has_any(WHOLE_GRAPH):
            self.idless_ms = 0
        if events.has_any(NO_ENDS) and self.idless_ms:
            self.warnings.add_for_messages(CountWarning(Code.IDS_MISSING), {}, self.idless_ms)
        if ((events.op == INSERT) & (events.form & (HAS_ID | HEARTBEAT) == 0)).any():
            self.idless_ms = max(self.idless_ms, int(batch.timestamps.max()), 1)
