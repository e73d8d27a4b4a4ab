"""A first start: where reading begins, and any snapshot of the graph before that."""

from consumer.decode.tables import UNKNOWN_TABLE
from consumer.kafka.gaps import GapPolicy
from consumer.kafka.position import Position
from consumer.kafka.start import Beginning
from consumer.kafka.watcher import TopicState, TopicWatcher
from consumer.runtime.errors import Stop
from consumer.runtime.warnings import Code, CountWarning
from consumer.worker.job import WorkerContext, WorkerJob
from consumer.worker.state import State
from sketch.catalog import build

_REMEDIES = (
    "Give the graph so far with --snapshot FILE, or count only recent events with --window. To "
    "count what the topic holds, with a warning, pass --start earliest or --accept-gap."
)


def refuse_incomplete_topic(job: WorkerJob, warning: CountWarning) -> None:
    """Raises Stop if the warning says that old events are gone, and no option allows for that."""
    has_window = job.sketch.window
    is_allowed = job.snapshot or has_window or job.start or job.accept_gap
    if warning.code in (Code.HEAD_MISSING, Code.TOPIC_COMPACTED) and not is_allowed:
        raise Stop(f"{warning.text} {_REMEDIES}")


def check_head(job: WorkerJob, topic: TopicState) -> CountWarning | None:
    """Returns a warning, or raises Stop, if the topic has lost its first messages."""
    if not any(topic.starts):
        return None
    warning = GapPolicy(job.accept_gap).missing_head("the topic", sum(topic.starts))
    refuse_incomplete_topic(job, warning)
    return warning


def begin(context: WorkerContext) -> State:
    """The state of a worker without a checkpoint. Raises Stop, and Retry while Kafka is down."""
    job, watcher = context.job, context.watcher
    loaded = None
    if job.snapshot:
        from consumer.worker.snapshot import load_snapshot  # Only a file needs pyarrow.

        loaded = load_snapshot(job.snapshot, context)
    sketch = loaded.sketch if loaded else build(job.sketch)
    topic = watcher.current()  # After the load, which may take a while.
    found = job.start.find(watcher, topic) if job.start else None
    if not found and (warning := check_head(job, topic)):
        found = Beginning(list(topic.starts), None, warning)
    offsets = found.offsets if found else [0] * topic.topic.partitions
    state = State(sketch, Position(job.topic, topic.topic.id, offsets), job.alerts, context.clock)
    skipped = {partition: at for partition, at in enumerate(offsets) if at}
    state.progress.has_skipped = bool(skipped)
    if loaded:
        state.stats.last_event_at_ms = context.clock.now_ms()
        state.context = state.context._replace(table=UNKNOWN_TABLE)
        state.idless_ms = 0 if loaded.has_ids else loaded.taken_at_ms
        if loaded.rejected:
            state.warnings.add_for_log(CountWarning(Code.MESSAGES_REJECTED), topic.written)
        if skipped and not _reaches_back(watcher, topic, skipped, loaded.taken_at_ms):
            warning = CountWarning(Code.HEAD_MISSING, snapshot_ms=loaded.taken_at_ms)
            state.warnings.add_for_log(warning, topic.written, skipped)
    elif found and found.since_ms is not None:
        state.warnings.add_for_messages(found.warning, skipped, found.since_ms - 1)
    elif found:
        state.warnings.add_for_log(found.warning, topic.written, skipped)
    return state


def _reaches_back(
    watcher: TopicWatcher, topic: TopicState, skipped: dict[int, int], at_ms: int
) -> bool:
    """Whether every message before the `skipped` offsets is older than `at_ms`.

    Messages that retention has deleted are known to be older only if an older one follows them.
    """
    if topic.topic.built_in:  # The demo's broker cannot look up offsets by time.
        return False
    newer, firsts = watcher.offsets_since(topic, at_ms), watcher.offsets_since(topic, 0)
    return all(
        at <= newer[p] and (newer[p] > firsts[p] or not topic.starts[p])
        for p, at in skipped.items()
    )
