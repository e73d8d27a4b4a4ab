"""Whether a worker may go on from a checkpoint that was made with other format options."""

from consumer.formats.settings import changed_options
from consumer.runtime.errors import Stop
from consumer.runtime.warnings import Code
from consumer.store.about import About
from consumer.store.keys import Keys
from consumer.worker.job import WorkerJob


def changes(job: WorkerJob, saved: About) -> dict[str, str]:
    """By option. A release that saved no options is taken to have had the same."""
    return {} if saved.options is None else changed_options(saved.options, job.format.to_save())


def could_not_read(job: WorkerJob, saved: About) -> bool:
    """Whether the saved options failed on messages that follow the checkpoint."""
    if saved.is_at_rejects:
        return True
    with job.redis.client() as client:
        codes = client.hget(Keys.of(job.name).totals, "warning_codes") or b""
    return Code.WRONG_FORMAT.encode() in codes.split(b",")


def check_options(job: WorkerJob, saved: About) -> None:
    found = changes(job, saved)
    if found and not (job.accept_new_options or could_not_read(job, saved)):
        raise Stop(
            f"The checkpoint was made with other format options ({'; '.join(found.values())}), so "
            "the count would mix two graphs. Nothing was changed. Give the expected options, or "
            "run `triest reset` to count from scratch. If the new ones are meant for the messages "
            "from here on, pass --accept-new-options."
        )
