"""Arranges a file's events into a stream, chooses the sketches, and replays it through each."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from consumer.evaluate import streams
from consumer.evaluate.replay import Replay, Score, replay, score
from consumer.evaluate.truth import Progress, Truth, no_progress
from consumer.runtime.errors import Stop
from sketch.algorithms import ALGORITHMS
from sketch.analysis.estimate import round_up
from sketch.catalog import build
from sketch.graph.events import DELETE, Events
from sketch.settings import MIN_SAMPLE_SIZE, Settings

# The default sample sizes, as shares of the largest number of edges that the graph ever has.
DEFAULT_SHARES = (0.01, 0.05, 0.25)
# The default --deletion-span, as a share of the edges that are inserted.
DEFAULT_DELETION_SPAN_SHARE = 0.25


@dataclass(frozen=True)
class Scenario:
    """How a file's insertions are rearranged. The default leaves any file as it is."""

    order: str = "natural"
    distinct: bool = False
    deletions: str = "none"
    deletion_span: int | None = None
    deletion_share: float = 0.8


@dataclass(frozen=True)
class Result:
    score: Score
    first_run: Replay


def arrange(events: Events, scenario: Scenario, multigraph: bool, seed: int) -> Events:
    if scenario == Scenario():
        return events
    if (events.op == DELETE).any():
        raise Stop(
            "The file has deletions of its own, so it can be replayed only as it is. "
            "Leave out --order, --distinct and --deletions."
        )
    random = np.random.default_rng(seed % 2**64)
    if scenario.distinct or scenario.deletions != "none":
        events = streams.distinct(events, multigraph)
        if not events.size:
            raise Stop("The file holds only self-loops. Check which columns name the vertices.")
    if scenario.order == "random":
        events = streams.shuffled(events, random)
    elif scenario.order == "bfs":
        events = streams.breadth_first(events, random)
    if scenario.deletions == "none":
        return events
    if multigraph:
        events = streams.labelled(events)
    edges = scenario.deletion_span or max(1, round(DEFAULT_DELETION_SPAN_SHARE * events.size))
    if scenario.deletions == "sliding":
        return streams.sliding(events, edges)
    return streams.mass_deleted(events, edges, scenario.deletion_share, random)


def choose_algorithms(events: Events, rules: Settings, named: Sequence[str]) -> list[str]:
    """The algorithms that were named, or else all that can take the stream."""
    chosen, supported = [], list(ALGORITHMS)
    if rules.window:
        supported.remove("auto")  # Under a window, it runs witness.
    for algorithm in named or supported:
        try:
            sketch = build(
                dataclasses.replace(rules, algorithm=algorithm, sample_size=MIN_SAMPLE_SIZE)
            )
            if refusal := sketch.refusal(events):
                raise ValueError(refusal[1])
        except ValueError as error:
            if named:
                raise Stop(f"Cannot replay this stream: {error}.") from None
        else:
            chosen.append(algorithm)
    return chosen


def default_sample_sizes(truth: Truth) -> list[int]:
    sizes = (round_up(share * truth.peak_edges) for share in DEFAULT_SHARES)
    return sorted({max(size, MIN_SAMPLE_SIZE) for size in sizes})


def evaluate(
    truth: Truth,
    sketches: Sequence[Settings],
    seeds: range,
    top: int,
    progress: Progress = no_progress,
) -> list[Result]:
    results: list[Result] = []
    for settings in sketches:
        runs: list[Replay] = []
        for seed in seeds:
            progress(len(results) * len(seeds) + len(runs), len(sketches) * len(seeds))
            runs.append(replay(truth, dataclasses.replace(settings, seed=seed), top))
        results.append(Result(score(truth, runs), runs[0]))
    return results
