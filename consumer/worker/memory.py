"""The worker's memory bound. docs/performance.md states it."""

from consumer.alerts.tracks import TRACKS_MEMORY_BYTES
from consumer.kafka import dead_letters
from consumer.kafka.fetching import FETCH_MEMORY_BYTES
from consumer.runtime.memory import BASE_BYTES, check_memory
from consumer.worker.job import WorkerJob
from consumer.worker.merge import MERGE_MEMORY_BYTES
from consumer.worker.splits import SplitDetector
from sketch.analysis.groups import SEARCH_BYTES_AN_EDGE
from sketch.catalog import memory_bytes
from sketch.settings import Settings

# A snapshot and the checkpoint that is made of it: on a usual graph, and when no two edges meet.
_CHECKPOINT_BYTES_AN_EDGE, _MOST_CHECKPOINT_BYTES_AN_EDGE = 60, 110


def least_bytes(settings: Settings) -> int:
    return BASE_BYTES + memory_bytes(settings) + _CHECKPOINT_BYTES_AN_EDGE * settings.sample_size


def most_bytes(
    settings: Settings, merges: bool, has_dead_letters: bool, groups: bool = False
) -> int:
    stream = FETCH_MEMORY_BYTES + SplitDetector.memory_bytes(settings.sample_size)
    options = merges * MERGE_MEMORY_BYTES + has_dead_letters * dead_letters.QUEUE_BYTES
    options += groups * (SEARCH_BYTES_AN_EDGE * settings.sample_size + TRACKS_MEMORY_BYTES)
    checkpoint = _MOST_CHECKPOINT_BYTES_AN_EDGE * settings.sample_size
    return BASE_BYTES + memory_bytes(settings) + checkpoint + stream + options


def check_worker_memory(job: WorkerJob) -> None:
    check_memory(
        f"--sample-size {job.sketch.sample_size}",
        least_bytes(job.sketch),
        most_bytes(job.sketch, job.merges, bool(job.dead_letter_topic), job.alerts.groups),
        "Lower it, or give the worker more memory.",
    )
