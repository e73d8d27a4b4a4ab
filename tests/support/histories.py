"""Streams with times, as rows of (u, v, milliseconds), in which rings come and go."""

import itertools
import random

START_MS = 1_370_000_000_000 // 86_400_000 * 86_400_000  # A midnight in 2013.
MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000


def chatter(hours, seed=1):
    """Five links a minute among strangers, which close next to no triangle."""
    draw = random.Random(seed)
    times = range(START_MS, START_MS + hours * HOUR, MINUTE // 5)
    return [(f"u{draw.randrange(2000)}", f"u{draw.randrange(2000)}", time) for time in times]


def ring(tag, size, after_ms, seconds=60):
    pairs = list(itertools.combinations(members(tag, size), 2))
    gap = seconds * 1000 // len(pairs)
    return [(u, v, START_MS + after_ms + at * gap) for at, (u, v) in enumerate(pairs)]


def members(tag, size):
    return [f"{tag}{number}" for number in range(size)]


def in_order(*streams):
    return sorted(itertools.chain(*streams), key=lambda row: row[2])


def as_csv(rows):
    return "u,v,ts\n" + "".join(f"{u},{v},{time}\n" for u, v, time in rows)
