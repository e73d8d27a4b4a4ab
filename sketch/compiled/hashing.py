"""Hashing and random numbers. Values are int64 throughout, and wrap on overflow."""

from typing import Any

import numpy as np

from sketch.compiled.arrays import Record
from sketch.compiled.jit import inline

# The constants of SplitMix64 (Steele, Lea and Flood), with Stafford's 13th mixer.
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


@inline
def mix(value: Any) -> Any:
    """A bijection in which every bit of the result depends on every bit of `value`."""
    bits = np.uint64(np.int64(value))
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return np.int64(bits ^ (bits >> np.uint64(31)))


@inline
def high_half(value: int) -> int:
    return (value >> 32) & 0xFFFFFFFF


@inline
def low_half(value: int) -> int:
    return value & 0xFFFFFFFF


@inline
def random_below(counts: Record, limit: int) -> int:
    """A uniform integer in [0, limit), drawn from the generator in `counts.random`."""
    drawn = later_random_below(counts, limit, 1)
    counts.random = np.int64(np.uint64(counts.random) + _STEP)
    return drawn


@inline
def later_random_below(counts: Record, limit: int, calls: int) -> int:
    """Predict what `random_below` returns `calls` calls from now, without drawing anything."""
    state = np.uint64(counts.random) + np.uint64(calls) * _STEP
    return int((mix(state) & (2**53 - 1)) * 2.0**-53 * limit)
