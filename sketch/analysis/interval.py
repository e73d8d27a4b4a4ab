"""The 95% interval of a sum of sampled triangles."""

import math

from sketch.graph.sampler import Scale, Spread

Z = 1.96
_FEW = 20  # So few counted triangles say little about the heaviest edge.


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
