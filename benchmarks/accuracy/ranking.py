"""The top 100 at the end of each stream: the calibrated ranking, beside the raw list."""

import dataclasses
from pathlib import Path

import click
import numpy as np

from benchmarks import data
from consumer.evaluate.measures import ListScore, score_lists
from consumer.evaluate.replay import listing
from consumer.evaluate.truth import Truth
from sketch.catalog import build
from sketch.graph.events import Events
from sketch.settings import Settings

TOP = 100
SHARES = (0.05, 0.01, 0.2)
STREAMS = ("growth", "churn", "enron", "dblp", "wosn", "twitch", "facebook")
# Each row's settings, and how often every event is sent. A window leaves only sampled degrees.
CASES = {
    "fd": (Settings("fd", 6), 1),
    "witness": (Settings("witness", 6), 1),
    "witness, each event twice": (Settings("witness", 6), 2),
    "witness with a window": (Settings("witness", 6, window_events=10**9), 1),
}


def ordered(folder: Path, name: str) -> Events:
    """A graph without times has its edges in random order."""
    events = data.stream(folder, name)
    if name in data.STREAMS:
        return events
    return events.take(np.random.default_rng(1).permutation(events.size))


def measure(truth: Truth, settings: Settings, copies: int, seeds: range) -> list[ListScore]:
    """The ranking's score and the raw list's."""
    events = truth.events.take(np.arange(truth.events.size).repeat(copies))
    listings = []
    for seed in seeds:
        sketch = build(dataclasses.replace(settings, seed=seed))
        sketch.apply(events)
        listings.append(
            [listing(truth, sketch.ranking(TOP, raw=raw), TOP) for raw in (False, True)]
        )
    return [score_lists(each) for each in zip(*listings, strict=True)]


def _cell(ranking: ListScore, raw: ListScore) -> str:
    listed = f"{ranking.listed:.0f} ({raw.listed:.0f})"
    if ranking.ratio is None or ranking.coverage is None:
        return listed
    return f"{listed}, {ranking.ratio:.2f}, {ranking.coverage:.0%}"


@click.command()
@data.data_option
@click.option("--seeds", default=20, help="Runs for each cell.")
def main(folder: Path, seeds: int) -> None:
    """Each cell: the true top listed (by the raw list), values over their truth, and coverage."""
    truths = {name: Truth(ordered(folder, name), Settings("witness", 6)) for name in STREAMS}
    for share in SHARES:
        print(f"\n| M = {share:.0%} | " + " | ".join(CASES) + " |\n| --- |" + " --: |" * len(CASES))
        listed, raw_ratios = [], []
        for name, truth in truths.items():
            size = round(share * truth.final.edges)
            row = [
                measure(
                    truth, dataclasses.replace(settings, sample_size=size), copies, range(seeds)
                )
                for settings, copies in CASES.values()
            ]
            listed.append([[score.listed for score in cell] for cell in row])
            raw_ratios.append([raw.ratio or np.nan for _, raw in row])
            print(f"| {name} | " + " | ".join(_cell(*cell) for cell in row) + " |", flush=True)
        means = (f"{ranking:.1f} ({raw:.1f})" for ranking, raw in np.mean(listed, axis=0))
        print("| Mean | " + " | ".join(means) + " |")
        ranges = zip(np.nanmin(raw_ratios, axis=0), np.nanmax(raw_ratios, axis=0), strict=True)
        print("| Raw values ÷ truth | " + " | ".join(f"{a:.1f}–{b:.1f}" for a, b in ranges) + " |")


if __name__ == "__main__":
    main()
