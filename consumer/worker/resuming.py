"""A start from a checkpoint: whether the worker's options allow it, and the state it then has."""

import contextlib
from typing import NamedTuple

from consumer import migration
from consumer.kafka.saved_options import OptionChange
from consumer.kafka.start import EARLIEST
from consumer.kafka.watcher import TopicWatcher
from consumer.runtime.errors import Stop
from consumer.runtime.logs import log
from consumer.runtime.warnings import Code, CountWarning
from consumer.store import checkpoints
from consumer.store.about import About
from consumer.store.keys import Keys
from consumer.worker.first_start import begin
from consumer.worker.job import WorkerContext, WorkerJob
from consumer.worker.recent import RecentRecords
from consumer.worker.saving import COMPLETE_MS, SKETCH_OPTIONS, restore
from consumer.worker.state import State

# A worker that adds only these options can still read every message that it could read before.
_ID_OPTIONS = {"--id-field", "--where", "--tombstones"}


class _NewFormat(NamedTuple):
    """Format options that differ from the checkpoint's, and that the worker may go on with."""

    differences: str
    recounts: bool  # The stored edges lack ids, and reading the topic again can supply them.
    warnings: list[CountWarning]


def resume(context: WorkerContext, stored: checkpoints.Stored) -> State:
    """The state to go on from. Raises Stop if the options do not allow that, and Retry."""
    job, saved = context.job, stored.about
    _check_settings(job, saved)
    new = _new_format(job, saved)
    if new and new.recounts:
        log.info("The edges so far were stored without ids, so the topic is counted again.")
        state = begin(context)
        state.has_new_options = True
        return state

    state = restore(stored, job.sketch, job.alerts, context.clock)
    if OptionChange(saved.options, job.format).has_other_times:
        state.recent = RecentRecords(state.settings)
    if new:
        log.info("Going on with other format options (%s).", new.differences)
        state.has_new_options = True
    if saved.algorithm != (algorithm := state.sketch.algorithm):
        log.info("The checkpoint of %s is handed over to %s.", saved.algorithm, algorithm)
    if saved.sample_size != (size := job.sketch.sample_size):
        log.info("Resized the sample from %d to %d edges.", saved.sample_size, size)
    saved_at_ms = checkpoints.saved_at_ms(job.redis, job.name)
    state.complete_at_ms = state.complete_at_ms or max(saved_at_ms - COMPLETE_MS, 1)
    unplaced = migration.lasting_warnings(saved.unplaced_warnings, job.format.fields.as_options())
    for warning in (*(new.warnings if new else ()), *unplaced):
        state.warnings.add_for_log(warning, context.watcher.current().written)
    return state


def check_resumable(job: WorkerJob, stored: checkpoints.Stored) -> None:
    """Raises the Stop that `resume` would, also if the sample would have to grow and cannot."""
    check_options(job, stored.about)
    if stored.about.sample_size < job.sketch.sample_size:
        with contextlib.suppress(MemoryError):  # The real restore reports it.
            restore(stored, job.sketch)


def check_options(job: WorkerJob, saved: About) -> None:
    """Raises Stop if the job's options do not fit those that the checkpoint was made with."""
    _check_settings(job, saved)
    if not job.accept_new_options:
        _new_format(job, saved)


def _check_settings(job: WorkerJob, saved: About) -> None:
    pairs: dict[str, tuple[object, object]] = {"--topic": (saved.topic, job.topic)}
    for name, option in SKETCH_OPTIONS.items():
        pairs[option] = getattr(saved, name), getattr(job.sketch, name)
    if job.sketch.can_resume(saved.algorithm):
        del pairs["--algorithm"]
    if job.sketch.seed is None:  # Without --seed, the saved one is taken.
        del pairs["--seed"]
    if job.resize:
        del pairs["--sample-size"]
    differences = {
        option: f"{option}: expected {_shown(expected)}, found {_shown(found)}"
        for option, (expected, found) in pairs.items()
        if expected != found
    }
    if differences:
        resizing = "pass --resize, " if "--sample-size" in differences else ""
        raise Stop(
            f"The checkpoint was made with other settings ({'; '.join(differences.values())}). "
            f"Nothing was changed. Give the expected settings, {resizing}use another --name, or "
            "run `triest reset` to count from scratch."
        )


def _shown(value: object) -> object:
    if isinstance(value, bool):
        return "on" if value else "off"
    return "none" if value is None else value


def _new_format(job: WorkerJob, saved: About) -> _NewFormat | None:
    """None if the format options are the saved ones. Raises Stop if they may not change.

    They may change if the user accepts that, or if the old ones cannot read the next messages.
    """
    change = OptionChange(saved.options, job.format)
    if not change.differences:
        return None
    if not saved.messages:
        return _NewFormat(str(change), False, [])
    topic = TopicWatcher(job.kafka, job.topic).refresh()
    is_due = change.is_due(job.kafka, topic, dict(enumerate(saved.offsets)))
    was_needed = is_due or _stopped_at_the_format(job)
    if not (was_needed or job.accept_new_options):
        raise change.refusal(
            "The checkpoint was made with", "run `triest reset` to count from scratch"
        )
    is_whole = (
        not any(topic.starts) and topic.topic.id == saved.topic_id and job.start in (None, EARLIEST)
    )
    is_one_format = change.differences.keys() <= _ID_OPTIONS or (was_needed and not is_due)
    recounts = change.adds_ids and saved.idless_ms > 0 and is_whole and is_one_format
    warnings = change.warnings(was_needed)
    if not saved.idless_ms:
        warnings = [each for each in warnings if each.code is not Code.IDS_MISSING]
    return _NewFormat(str(change), recounts, warnings)


def _stopped_at_the_format(job: WorkerJob) -> bool:
    """Whether the last worker published that the saved options failed on the messages."""
    with job.redis.client() as client:
        codes = client.hget(Keys.of(job.name).totals, "warning_codes") or b""
    return Code.WRONG_FORMAT.encode() in codes.split(b",")
