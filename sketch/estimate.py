"""From what a sample holds to an estimate with its interval."""

import math
from dataclasses import dataclass

Z = 1.96
USEFUL_ERROR = 0.05
_FEW = 20  # So few counted triangles say little about the heaviest edge.


@dataclass(frozen=True)
class Estimate:
    triangles: float
    low: float  # `low` and `high` bound a 95% interval.
    high: float
    exact: bool
    edges: int
    sampled: int
    transitivity: float
    counted: int  # The triangles that the estimate rests on.
    suggested_sample_size: int  # For about ±5%; 0 if the interval is already that narrow.
    window_end: int | None  # With a time window, in ms since the epoch.


@dataclass(frozen=True)
class VertexEstimate:
    triangles: float
    degree: float
    clustering: float
    counted: int


@dataclass(frozen=True)
class Scale:
    """How many of the graph's edges, wedges and triangles each counted one stands for."""

    edge: float
    wedge: float
    triangle: float
    coarsest: int = 1  # Some edges may be sampled at a rate that is this many times lower.


@dataclass(frozen=True)
class Spread:
    """An estimate's variance in two parts, which shrink differently as the sample grows."""

    single: float  # From each triangle on its own.
    pairs: float  # From triangles that share a sampled edge.
    edges_needed: int  # How many of a triangle's edges must be sampled.
    # The most counted triangles on one sampled edge, times its chance of having been missed.
    heaviest: float = 0


def interval(triangles: float, counted: int, spread: Spread, scale: Scale) -> tuple[float, float]:
    """A 95% interval: the gamma interval for a weighted sum of rare events.

    A sample that misses the edges with the most triangles has both a low estimate and a low
    variance. So the upper end allows for one more edge as heavy as the heaviest in the sample.
    """
    variance = spread.single + spread.pairs
    one = scale.coarsest**2
    missed = (max(one, spread.heaviest) + one * (counted < _FEW)) * scale.triangle
    low = _gamma_quantile(triangles, variance, -Z) if triangles else 0.0
    high = _gamma_quantile(triangles + missed, variance + missed**2, Z)
    # The counted triangles are certainly there.
    return min(max(low, float(counted)), triangles), max(high, triangles + missed)


def _gamma_quantile(mean: float, variance: float, z: float) -> float:
    """By Wilson and Hilferty's cube."""
    third = math.sqrt(variance) / mean / 3
    return mean * max(0.0, 1 - third**2 + z * third) ** 3


def useful_growth(triangles: float, spread: Spread, scale: Scale) -> float:
    """By what factor the sampling rate must grow for an interval of about ±5%."""
    if triangles == 0:  # Suppose that the sample just missed one.
        triangles, spread = scale.triangle, Spread(scale.triangle**2, 0, spread.edges_needed)
    growth, power, now = 1.0, spread.edges_needed, scale.edge * scale.coarsest
    while growth < now:
        stride = now / growth
        variance = spread.single * (stride**power - 1) / (now**power - 1)
        variance += max(spread.pairs, 0) * (stride - 1) / (now - 1)
        if Z * math.sqrt(variance) <= USEFUL_ERROR * triangles:
            break
        growth *= 1.05
    return min(growth, now)


def round_up(size: float) -> int:
    """To two significant digits."""
    step = 10 ** max(0, len(str(int(size))) - 2)
    return math.ceil(size / step) * step


def share(part: float, whole: float) -> float:
    """A ratio of two estimates, which sampling alone could push past 1."""
    return min(1.0, part / whole) if whole else float(part > 0)
