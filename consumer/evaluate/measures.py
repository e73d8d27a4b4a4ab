"""How far estimates lie from the truth. A measure is None where it is not defined."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from consumer.evaluate.truth import Floats
from sketch.analysis.ranking import RankedVertex


class Local(NamedTuple):
    """The accuracy of the vertices' estimates, at one point of a stream."""

    pearson: float | None
    epsilon: float
    top_precision: float


class Listing(NamedTuple):
    """How one top list compares with the true counts. Each figure is a sum over its rows."""

    rows: int
    earned: int  # Rows whose vertex belongs in the true top list.
    covered: int  # Rows whose interval contains the true count.
    triangles: float
    true_triangles: float


@dataclass(frozen=True)
class ListScore:
    listed: float  # How many vertices of the true top list a run lists, on average.
    ratio: float | None  # The listed estimates divided by their true counts.
    coverage: float | None


def compare_list(rows: Sequence[RankedVertex], truths: Floats, last_place: float) -> Listing:
    """`truths` has each row's true count. `last_place` is the lowest count in the true top list."""
    covered = sum(row.low <= truth <= row.high for row, truth in zip(rows, truths, strict=True))
    earned = np.count_nonzero((truths >= last_place) & (truths > 0))
    total = sum(row.triangles for row in rows)
    return Listing(len(rows), int(earned), int(covered), total, float(truths.sum()))


def score_lists(listings: Sequence[Listing]) -> ListScore:
    total = Listing(*map(sum, zip(*listings, strict=True)))
    return ListScore(
        listed=total.earned / len(listings),
        ratio=total.triangles / total.true_triangles if total.true_triangles else None,
        coverage=total.covered / total.rows if total.rows else None,
    )


def mean(values: Iterable[float | None]) -> float | None:
    defined = [value for value in values if value is not None]
    return float(np.mean(defined)) if defined else None


def mape(estimates: Floats, truths: Floats) -> float | None:
    """The mean relative error, over the points at which the graph has a triangle."""
    defined = truths > 0
    return mean(np.abs(estimates[defined] - truths[defined]) / truths[defined])


def relative_rmse(estimates: Floats, truth: float) -> float | None:
    return float(np.sqrt(np.mean((estimates - truth) ** 2)) / truth) if truth else None


def compare_local(estimates: Floats, truths: Floats, top: int) -> Local:
    """Both arrays hold a count for each vertex. The graph must have a triangle."""
    epsilon = float(np.mean(np.abs(estimates - truths) / (truths + 1)))
    return Local(_pearson(estimates, truths), epsilon, _top_precision(estimates, truths, top))


def _pearson(estimates: Floats, truths: Floats) -> float | None:
    if np.ptp(truths) == 0:
        return None
    # A sample without triangles scores 0. None would leave this bad run out of the mean.
    if np.ptp(estimates) == 0:
        return 0.0
    return float(np.corrcoef(estimates, truths)[0, 1])


def _top_precision(estimates: Floats, truths: Floats, top: int) -> float:
    """The share of the `top` highest estimates whose vertices belong in the true top list.

    Vertices that tie for the last places share them. A place with no estimate is a miss.
    """
    top = min(top, int(np.count_nonzero(truths)))
    earned = truths >= np.partition(truths, -top)[-top]
    cut = np.partition(estimates, -top)[-top]
    hits = float(earned[estimates > cut].sum())
    if cut > 0:
        hits += (top - np.count_nonzero(estimates > cut)) * earned[estimates == cut].mean()
    return float(hits / top)
