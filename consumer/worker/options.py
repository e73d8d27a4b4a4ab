"""Whether a worker may go on from a checkpoint that was made with other format options."""

from typing import NamedTuple

from consumer.kafka.saved_options import OptionChange
from consumer.kafka.start import EARLIEST
from consumer.kafka.watcher import TopicWatcher
from consumer.runtime.warnings import Code, CountWarning
from consumer.store.about import About
from consumer.store.keys import Keys
from consumer.worker.job import WorkerJob

# Other options can be added with ids, and still read all that the old ones did.
_WITH_IDS = {"--id-field", "--where", "--tombstones"}


class NewOptions(NamedTuple):
    """With `recounts`, the edges so far lack ids, and the topic can give them."""

    differences: str
    recounts: bool
    warnings: list[CountWarning]


def check_options(job: WorkerJob, saved: About) -> None:
    """Raises as `new_options` does."""
    if not job.accept_new_options:
        new_options(job, saved)


def new_options(job: WorkerJob, saved: About) -> NewOptions | None:
    """None if they are the same. Raises Stop if they may not differ, and Retry."""
    change = OptionChange(saved.options, job.format)
    if not change.differences:
        return None
    if not saved.messages:
        return NewOptions(str(change), False, [])
    topic = TopicWatcher(job.kafka, job.topic).refresh()
    is_due = change.is_due(job.kafka, topic, dict(enumerate(saved.offsets)))
    was_needed = is_due or _has_stopped(job)
    if not (was_needed or job.accept_new_options):
        raise change.refusal(
            "The checkpoint was made with", "run `triest reset` to count from scratch"
        )
    is_whole = (
        not any(topic.starts) and topic.topic.id == saved.topic_id and job.start in (None, EARLIEST)
    )
    is_one_format = change.differences.keys() <= _WITH_IDS or (was_needed and not is_due)
    recounts = change.adds_ids and saved.idless_ms > 0 and is_whole and is_one_format
    warnings = change.warnings(was_needed)
    if not saved.idless_ms:
        warnings = [each for each in warnings if each.code is not Code.IDS_MISSING]
    return NewOptions(str(change), recounts, warnings)


def _has_stopped(job: WorkerJob) -> bool:
    """Whether the saved options failed on some message after the checkpoint."""
    with job.redis.client() as client:
        codes = client.hget(Keys.of(job.name).totals, "warning_codes") or b""
    return Code.WRONG_FORMAT.encode() in codes.split(b",")
