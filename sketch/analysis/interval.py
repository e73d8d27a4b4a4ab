"""The 95% interval of a sum of sampled triangles."""

from typing import Any

import numpy as np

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
    low = float(gamma_quantile(triangles, variance, -Z)) if triangles else 0.0
    high = float(gamma_quantile(triangles + missed, variance + missed**2, Z))
    # The counted triangles are certainly there.
    return min(max(low, float(counted)), triangles), max(high, triangles + missed)


def gamma_quantile(mean: Any, variance: Any, z: float) -> Any:
    """By Wilson and Hilferty's cube. Takes scalars or arrays."""
    third = np.sqrt(variance) / np.maximum(mean, 1e-9) / 3
    return mean * np.maximum(0.0, 1 - third**2 + z * third) ** 3
