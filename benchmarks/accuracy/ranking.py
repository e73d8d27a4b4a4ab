"""The top 100 at the end of each stream: the calibrated ranking, beside the raw list."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from benchmarks import data
from benchmarks.accuracy import common
from consumer.evaluate.measures import Listing, ListScore, compare_list, score_lists
from consumer.evaluate.truth import exact_counter
from sketch.base import Sketch
from sketch.catalog import build
from sketch.graph.events import Events
from sketch.settings import Settings

TOP = 100
FIRST_SEED = 1000  # The model's constants were chosen on other seeds.
SHARES = (0.05, 0.01, 0.2)
LARGE, LARGE_SIZES = "communities", (10**6, 10**5)
SEVEN = ("growth", "churn", "enron", "dblp", "wosn", "twitch", "facebook")
IN_FILE_ORDER = ", file order"
HARD = ("as733", *(name + IN_FILE_ORDER for name in SEVEN[2:]))


class Case(NamedTuple):
    algorithm: str
    copies: int = 1  # Of each event.
    windowed: bool = False  # Over the last half of the stream.

    def settings(self, events: Events, size: int, seed: int) -> Settings:
        window = events.size // 2 if self.windowed else None
        return Settings(self.algorithm, size, seed, window_events=window)


CASES = {
    "fd": Case("fd"),
    "witness": Case("witness"),
    "witness, each event twice": Case("witness", copies=2),
    "witness with a window": Case("witness", windowed=True),
}


def ordered(folder: Path, name: str) -> Events:
    """A graph without times has its edges in random order, unless its name says otherwise."""
    events = data.stream(folder, name.removesuffix(IN_FILE_ORDER))
    if name in data.STREAMS or name.endswith(IN_FILE_ORDER):
        return events
    return events.take(np.random.default_rng(1).permutation(events.size))


def exact(events: Events, case: Case) -> Sketch:
    truth = exact_counter(case.settings(events, 6, 0), events.size)
    truth.apply(events)
    return truth


def measure(events: Events, truth: Sketch, case: Case, size: int, seeds: range) -> list[ListScore]:
    """The ranking's score and the raw list's."""
    sent, last_place = (
        events.take(np.arange(events.size).repeat(case.copies)),
        truth.top(TOP)[-1][1],
    )
    counts = dict(truth.top(2 * events.size))

    def listings(seed: int) -> list[Listing]:
        sketch = build(case.settings(events, size, FIRST_SEED + seed))
        sketch.apply(sent)
        return [
            compare_list(rows, np.array([counts.get(row.vertex, 0) for row in rows]), last_place)
            for rows in (sketch.ranking(TOP), sketch.ranking(TOP, raw=True))
        ]

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return [score_lists(each) for each in zip(*pool.map(listings, seeds), strict=True)]


def _print_row(label: str, scores: Sequence[list[ListScore]]) -> None:
    cells = [
        f"{ranking.listed:.1f} ({raw.listed:.0f}), {ranking.ratio or 0:.2f}, "
        f"{ranking.coverage or 0:.0%}"
        for ranking, raw in scores
    ]
    common.print_row([label, *cells])


def _real_streams(folder: Path, share: float, seeds: range) -> None:
    common.print_header(f"M = {share:.0%}", *CASES)
    listed = []
    for name in SEVEN + HARD:
        events, row = ordered(folder, name), []
        for case in CASES.values():
            truth = exact(events, case)
            row.append(measure(events, truth, case, round(share * truth.estimate().edges), seeds))
        _print_row(name, row)
        listed.append([[score.listed for score in cell] for cell in row])
        if name == SEVEN[-1]:
            means = (f"{ranking:.1f} ({raw:.1f})" for ranking, raw in np.mean(listed, axis=0))
            common.print_row(["Mean of the seven", *means])


def _large_graph(folder: Path, seeds: range) -> None:
    events, names = data.stream(folder, LARGE), ("fd", "witness")
    truth = exact(events, CASES["fd"])
    common.print_header(LARGE, *names)
    for size in LARGE_SIZES:
        _print_row(f"M = {size:,}", [measure(events, truth, CASES[n], size, seeds) for n in names])


@click.command()
@data.data_option
@common.seeds_option(20)
@click.option("--share", "shares", multiple=True, default=SHARES, help="M over the final edges.")
def main(folder: Path, seeds: range, shares: Sequence[float]) -> None:
    """Each cell: the true top listed (by the raw list), values over their truth, and coverage."""
    for share in shares:
        _real_streams(folder, share, seeds)
    _large_graph(folder, seeds)


if __name__ == "__main__":
    main()
