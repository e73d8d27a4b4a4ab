"""Timing, printing, and the generated streams that the speed benchmarks share."""

import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sketch.graph.events import Events, Row

TRIEST = (sys.executable, "-m", "consumer")
BATCH = 1_000_000


class Run(NamedTuple):
    folder: Path
    repeats: int
    peers_python: Path | None
    shapes: tuple[str, ...]
    events: int | None
    sample_sizes: tuple[int, ...]
    baseline: Path | None


def seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def output(*command: object, checkout: Path | None = None) -> str:
    done = subprocess.run(list(map(str, command)), cwd=checkout, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return done.stdout


def peak_bytes(process: int | str = "self") -> int:
    """Of resident memory. Linux only."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0]) * 1024


def medians(trials: Mapping[str, Callable[[], float]], repeats: int) -> dict[str, float]:
    """The trials take turns, so that a slow spell of the machine falls on all alike."""
    rounds = [[trial() for trial in trials.values()] for _ in range(repeats)]
    return dict(zip(trials, map(statistics.median, zip(*rounds, strict=True)), strict=True))


def heading(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    row("---", *["--:"] * (len(columns) - 1))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def scattered(events: Events) -> Events:
    """The same graph on arbitrary 64-bit ids: multiplying by an odd number is a bijection."""
    return events._replace(u=events.u * 0x5851F42D4C957F2D, v=events.v * 0x5851F42D4C957F2D)


def named(events: Events) -> Events:
    return Events.from_rows(Row(op, f"user-{u}", f"user-{v}") for op, u, v, *_ in events.rows())


def power_law(total: int, vertices: int = 10_000_000) -> Iterator[Events]:
    """Insertions between random ends. The r-th largest degree goes as r^(-2/3): exponent 2.5."""
    random = np.random.default_rng(1)
    for start in range(0, total, BATCH):
        size = min(BATCH, total - start)
        u, v = (vertices * random.random((2, size)) ** 3).astype(np.int64)
        yield Events.blank(size)._replace(u=u, v=v)


def matching(start: int, size: int) -> Events:
    """Edges of which no two share a vertex: the most memory that an edge can need."""
    u = 2 * np.arange(start, start + size)
    return Events.blank(size)._replace(u=u, v=u + 1)
