"""The 95% interval of a sum of sampled triangles."""

from typing import Any

import numpy as np

from sketch.graph.sampler import Scale, Variance

Z = 1.96
_FEW = 20  # With fewer counted triangles than this, the upper end allows for one more.


def interval(
    triangles: float, counted: int, variance: Variance, scale: Scale
) -> tuple[float, float]:
    """A 95% interval: the gamma interval for a weighted sum of rare events.

    A sample that misses the edges with the most triangles has both a low estimate and a low
    variance. So the upper end allows for one more edge as heavy as the heaviest in the sample.
    """
    total = variance.single + variance.pairs
    one = scale.coarsest**2
    missed = max(one, variance.heaviest)
    if counted < _FEW:
        missed += one
    missed *= scale.triangle
    low = float(gamma_quantile(triangles, total, -Z)) if triangles else 0.0
    high = float(gamma_quantile(triangles + missed, total + missed**2, Z))
    # The counted triangles are certainly there.
    return min(max(low, float(counted)), triangles), max(high, triangles + missed)


def gamma_quantile(mean: Any, variance: Any, z: float) -> Any:
    """A gamma quantile, by the Wilson-Hilferty approximation. Takes scalars or arrays."""
    third = np.sqrt(variance) / np.maximum(mean, 1e-9) / 3
    return mean * np.maximum(0.0, 1 - third**2 + z * third) ** 3
