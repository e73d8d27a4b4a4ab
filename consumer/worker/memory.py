"""How much memory a worker can need. docs/performance.md states this bound."""

import bisect
import dataclasses

from consumer.alerts.known_groups import KNOWN_GROUPS_MEMORY_BYTES
from consumer.kafka import dead_letters
from consumer.kafka.fetching import FETCH_MEMORY_BYTES
from consumer.runtime.memory import BASE_BYTES, check_memory, memory_limit
from consumer.runtime.warnings import Code, CountWarning
from consumer.store.vertex_rows import MEMORY_BYTES_A_VERTEX
from consumer.worker.job import WorkerJob
from consumer.worker.merge import MERGE_MEMORY_BYTES
from consumer.worker.recent import RECENT_MEMORY_BYTES
from sketch.analysis.groups import SEARCH_BYTES_PER_EDGE
from sketch.catalog import memory_bytes
from sketch.graph.room import NameUse
from sketch.settings import Settings

# The copy of the sample and the checkpoint made from it: on a usual graph, and at worst, when no
# two edges share a vertex.
_CHECKPOINT_BYTES_AN_EDGE, _MOST_CHECKPOINT_BYTES_AN_EDGE = 60, 140
_WINDOW_CHECKPOINT_BYTES_AN_EDGE = 60  # What a window adds to the worst case.
# Records for both directions of every pair: in the sample, in each checkpoint, and what a window
# adds to them.
_RECORD_BYTES_AN_EDGE, _SAVED_RECORD_BYTES_AN_EDGE, _WINDOW_RECORD_BYTES_AN_EDGE = 110, 60, 40
# While the sample is less full than this, its names say little about a full one.
_LEAST_FULL_SHARE = 0.1
_LEAST_SUGGESTED = 1000


def least_bytes(settings: Settings) -> int:
    return BASE_BYTES + memory_bytes(settings) + _CHECKPOINT_BYTES_AN_EDGE * settings.sample_size


def most_bytes(
    settings: Settings,
    has_dead_letters: bool,
    groups: bool = False,
    names: float = 0,
    all_vertices: bool = False,
) -> int:
    """`names` is the bytes of vertex names for each edge. A checkpoint or a search copies them."""
    stream = FETCH_MEMORY_BYTES + MERGE_MEMORY_BYTES + RECENT_MEMORY_BYTES
    options = has_dead_letters * dead_letters.QUEUE_BYTES
    options += groups * (SEARCH_BYTES_PER_EDGE * settings.sample_size + KNOWN_GROUPS_MEMORY_BYTES)
    options += all_vertices * 2 * MEMORY_BYTES_A_VERTEX * settings.sample_size
    copies = 2 if settings.window_ms else 1  # The second is for undoing a jump of the clock.
    window = _WINDOW_CHECKPOINT_BYTES_AN_EDGE * bool(settings.window)
    checkpoint = (copies * _MOST_CHECKPOINT_BYTES_AN_EDGE + window) * settings.sample_size
    # A handover copies the sample, but fits in the room for records, which come only after it.
    may_hand_over = settings.algorithm == "auto" and not window
    records = _RECORD_BYTES_AN_EDGE + copies * _SAVED_RECORD_BYTES_AN_EDGE
    records += _WINDOW_RECORD_BYTES_AN_EDGE * bool(window)
    checkpoint += settings.abilities.records * records * settings.sample_size
    name_copies = 2 * copies + groups + may_hand_over + 2 * all_vertices
    named = round(name_copies * names * settings.sample_size)
    return BASE_BYTES + memory_bytes(settings) + checkpoint + named + stream + options


def check_worker_memory(job: WorkerJob) -> None:
    check_memory(
        f"--sample-size {job.sketch.sample_size}",
        least_bytes(job.sketch),
        _most_bytes_at(job, job.sketch.sample_size),
        "Lower it, or give the worker more memory.",
    )


def names_warning(job: WorkerJob, use: NameUse) -> CountWarning | None:
    """A warning if a full sample, with vertex names like the present ones, may not fit."""
    size = job.sketch.sample_size
    if not use.size or use.edges < _LEAST_FULL_SHARE * size:
        return None
    most, limit = _most_bytes_at(job, size, use.size / use.edges), memory_limit()
    if most <= limit:
        return None
    # The edges of a smaller sample share fewer vertices, so allow two names for each edge.
    names = use.size * max(2 / use.vertices, 1 / use.edges)
    sizes = range(_LEAST_SUGGESTED, size, _LEAST_SUGGESTED)
    fitting = bisect.bisect(sizes, limit, key=lambda each: _most_bytes_at(job, each, names))
    return CountWarning(
        Code.MEMORY_SHORT,
        needed_mib=most >> 20,
        limit_mib=limit >> 20,
        fitting_size=sizes[fitting - 1] if fitting else None,
    )


def _most_bytes_at(job: WorkerJob, sample_size: int, names: float = 0) -> int:
    settings = dataclasses.replace(job.sketch, sample_size=sample_size)
    return most_bytes(
        settings, bool(job.dead_letter_topic), job.alerts.groups, names, job.publish_vertices
    )
