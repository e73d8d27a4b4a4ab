"""Replays a stream through a sketch, and scores the runs of several seeds."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from consumer.evaluate.measures import (
    Listing,
    ListScore,
    Local,
    compare_list,
    compare_local,
    mape,
    mean,
    relative_rmse,
    score_lists,
)
from consumer.evaluate.truth import Truth
from sketch.analysis.estimate import Estimate
from sketch.analysis.ranking import RankedVertex
from sketch.catalog import build, memory_bytes
from sketch.settings import Settings


@dataclass(frozen=True)
class Replay:
    settings: Settings
    estimates: list[Estimate]  # One for each of the truth's points.
    local: list[Local]
    ranking: Listing  # The calibrated top list at the end. `raw` is that of --ranking raw.
    raw: Listing
    warning: str


@dataclass(frozen=True)
class Score:
    """The accuracy of one algorithm at one sample size, over all its runs."""

    algorithm: str
    sample_size: int
    memory_bytes: int
    triangles: float
    counted: float
    mape: float | None
    max_mape: float | None
    final_error: float | None
    coverage: float | None
    pearson: float | None
    epsilon: float | None
    top_precision: float | None
    ranking: ListScore
    raw: ListScore
    ns_per_event: float
    suggested_sample_size: int
    warning: str


def replay(truth: Truth, settings: Settings, top: int) -> Replay:
    sketch, estimates, local = build(settings), [], []
    for (point, batch), triangles in zip(truth.batches(), truth.triangles, strict=True):
        sketch.apply(batch)
        estimates.append(sketch.estimate())
        if triangles and point in truth.local:
            seen = truth.seen(point)
            counts = truth.local_counts(sketch)
            local.append(compare_local(counts[seen], truth.local[point][seen], top))
    ranking, raw = (listing(truth, sketch.ranking(top, raw=raw), top) for raw in (False, True))
    return Replay(settings, estimates, local, ranking, raw, sketch.warning())


def listing(truth: Truth, rows: Sequence[RankedVertex], top: int) -> Listing:
    """Compare a list of `top` places with the true counts at the end of the stream."""
    last_place = truth.top[top - 1][1] if top <= len(truth.top) else 0
    return compare_list(rows, truth.final_counts([row.vertex for row in rows]), last_place)


def score(truth: Truth, runs: Sequence[Replay]) -> Score:
    settings = runs[0].settings
    curves = np.array([[estimate.triangles for estimate in run.estimates] for run in runs])
    mapes = [mape(curve, truth.triangles) for curve in curves]
    finals = [run.estimates[-1] for run in runs]
    local = [measures for run in runs for measures in run.local]
    return Score(
        algorithm=settings.algorithm,
        sample_size=settings.sample_size,
        memory_bytes=memory_bytes(settings),
        triangles=float(curves[:, -1].mean()),
        counted=float(np.mean([final.counted for final in finals])),
        mape=mean(mapes),
        max_mape=max((value for value in mapes if value is not None), default=None),
        final_error=relative_rmse(curves[:, -1], truth.final.triangles),
        coverage=mean(
            estimate.low <= triangles <= estimate.high
            for run in runs
            for estimate, triangles in zip(run.estimates, truth.triangles, strict=True)
            # Exact counts would inflate the coverage. A wrong count that claims to be exact is a
            # miss.
            if not (estimate.exact and estimate.triangles == triangles)
        ),
        pearson=mean(measures.pearson for measures in local),
        epsilon=mean(measures.epsilon for measures in local),
        top_precision=mean(measures.top_precision for measures in local),
        ranking=score_lists([run.ranking for run in runs]),
        raw=score_lists([run.raw for run in runs]),
        ns_per_event=_ns_per_event(truth, settings),
        suggested_sample_size=sorted(e.suggested_sample_size for e in finals)[len(runs) // 2],
        warning=next((run.warning for run in runs if run.warning), ""),
    )


def _ns_per_event(truth: Truth, settings: Settings) -> float:
    """The CPU time per event. It has its own run, since taking estimates would distort the time."""
    sketch = build(settings)
    started = time.thread_time_ns()
    sketch.apply(truth.events)
    return (time.thread_time_ns() - started) / truth.events.size
