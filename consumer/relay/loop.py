"""A relay with one consumer and one producer: fetch, decode, check the format, commit."""

from collections.abc import Mapping

from consumer.kafka.batch import Place
from consumer.kafka.fetching import FETCH_MEMORY_BYTES, StallDetector
from consumer.kafka.watcher import TopicState
from consumer.relay.assignment import MAX_HELD_BYTES, Assignment
from consumer.relay.job import RelayContext
from consumer.relay.member import Member, Rebalanced
from consumer.relay.offsets import read_note
from consumer.relay.takeover import take_over
from consumer.relay.transactions import Transactions
from consumer.runtime.errors import Misread, Retry
from consumer.runtime.logs import log
from consumer.runtime.memory import BASE_BYTES
from consumer.runtime.warnings import Code, CountWarning

# The producer has a second copy of what is held. docs/performance.md states this bound.
RELAY_MEMORY_BYTES = BASE_BYTES + FETCH_MEMORY_BYTES + 2 * MAX_HELD_BYTES

_END_CHECK_SECONDS = 0.2


class Relay:
    """Raises Retry on a transient failure. A new Relay then resumes from the group's offsets."""

    def __init__(self, context: RelayContext) -> None:
        self._context, self._job = context, context.job
        self._transactions = Transactions(context.job.kafka, context.transactional_id)
        self._member = Member(context.job, context.first.topic, context.clock)
        self._stalls = StallDetector(context.clock)
        self._assignment: Assignment | None = None  # None while the group is rebalancing.
        self._next_end_check = 0.0

    def run(self) -> None:
        self.start()
        try:
            while not (self._context.stop.is_set or self._group_at_end()):
                self.step()
        except Misread:
            if self._assignment:
                self._assignment.commit_stop()
            raise
        self.finish()

    def start(self) -> None:
        self._transactions.start(self._context.keep_waiting)
        self._member.join()

    def step(self) -> None:
        """One pass of the loop."""
        self._report_health()
        try:
            self._read()
        except Rebalanced as change:
            self._assignment = None
            if change.partitions is not None:
                self._take(change.partitions)
        if self._assignment:
            self._assignment.check_format(self._is_caught_up(), self._is_at_end())
            self._assignment.commit_if_due()

    def finish(self) -> None:
        if self._assignment:
            self._assignment.finish()

    def close(self) -> None:
        self._transactions.close()
        self._member.close()

    def _read(self) -> None:
        fetched, offsets = self._member.fetch(self._job.max_delay), {}
        if self._assignment:
            self._assignment.add(fetched)
            if fetched.gap:
                self._member.start_at(self._assignment.places())
            offsets = self._assignment.offsets()
        self._stalls.observe(offsets, self._context.source.latest, fetched.is_full)

    def _take(self, partitions: list[int]) -> None:
        """Start on the partitions that the group has given this relay."""
        context, member = self._context, self._member
        takeover = take_over(context, member, partitions)
        self._assignment = Assignment(context, takeover, self._transactions, member.group_metadata)
        member.start_at(self._assignment.places())
        log.info("Relaying %s.", _listed(sorted(partitions)))

    def _has_read_all(self, state: TopicState | None) -> bool:
        """Whether this relay has read its own partitions up to their ends in that state."""
        if not (self._assignment and state):
            return False
        return _messages_after(self._assignment.places(), state) == 0

    def _is_caught_up(self) -> bool:
        return self._has_read_all(self._context.source.latest)

    def _is_at_end(self) -> bool:
        return self._job.exit_at_end and self._has_read_all(self._context.first)

    def _group_at_end(self) -> bool:
        """Whether, with --exit-at-end, this relay and all others have committed up to the ends."""
        first, now = self._context.first, self._context.clock.monotonic()
        if not (self._assignment and self._is_at_end()) or now < self._next_end_check:
            return False
        self._next_end_check = now + _END_CHECK_SECONDS
        self._assignment.finish()
        nonempty = {p for p, end in enumerate(first.ends) if first.starts[p] < end}
        others = self._member.committed(sorted(nonempty - self._assignment.committed.keys()))
        return others is not None and all(
            max(at.offset, read_note(at.metadata).get("read", 0)) >= first.ends[at.partition]
            for at in others
        )

    def _report_health(self) -> None:
        """Update the metrics. Raises Retry if either topic has been replaced."""
        context, assignment = self._context, self._assignment
        source, output = context.source.latest, context.output.latest
        committed = assignment.committed if assignment else {}
        if source and output:
            ids = source.topic.id, output.topic.id
            if assignment and ids != (assignment.source.id, assignment.output.id):
                raise Retry("The input or the output topic was deleted and made again.")
            context.monitor.values["lag_messages"] = _messages_after(committed, source)
        blocker = None
        if error := context.source.error() or context.output.error() or self._stalls.error:
            blocker = CountWarning(Code.READING_FAILS, error=error)
        elif assignment:
            blocker = assignment.guard.warning(self._is_caught_up())
        context.stats.update(blocker)
        context.monitor.values["active"] = bool(committed)
        context.monitor.report(ready=assignment is not None and not error)


def _messages_after(places: Mapping[int, Place], state: TopicState) -> int:
    ends = dict(enumerate(state.ends))
    return sum(max(0, ends.get(partition, 0) - at.offset) for partition, at in places.items())


def _listed(partitions: list[int]) -> str:
    if not partitions:
        return "no partition: the group has more relays than the topic has partitions"
    noun = "partitions" if len(partitions) > 1 else "partition"
    return f"{noun} {', '.join(map(str, partitions))}"
