"""A hash index from a 32-bit tag to records that are kept elsewhere.

A bucket is one cache line, which holds twelve record numbers and one byte of each record's tag. One
vector comparison searches it, so the usual miss takes no branch that depends on the bucket's
contents. A record that finds its bucket full goes to the next bucket, and is counted in the full
bucket's `passed` until it is removed. So there are no tombstones, and a table is as fast after a
year of churn as on the first day.

A search yields a cursor, `bucket << 12 | a bit for each place still to try`, or 0 at its end.
"""

import numpy as np

from sketch.compiled.arrays import Array, zeros
from sketch.compiled.hashing import high_half
from sketch.compiled.intrinsics import equal_bytes, lowest_bit, prefetch
from sketch.compiled.jit import inline

_PLACES = 12
_ALL = 2**_PLACES - 1
_EMPTY = 0
BUCKET = np.dtype([("bytes", "u1", (_PLACES,)), ("passed", "i4"), ("records", "i4", (_PLACES,))])


def allocate(records: int, per_bucket: int) -> Array:
    return zeros(records // per_bucket + 1, BUCKET)


@inline
def _home(buckets: Array, tag: int) -> int:
    return (tag * len(buckets)) >> 32


@inline
def _after(buckets: Array, at: int) -> int:
    return at + 1 if at + 1 < len(buckets) else 0


@inline
def tag_of(hashed: int) -> int:
    """A hash's tag. Its lowest byte, which the bucket stores, is never _EMPTY."""
    tag = high_half(hashed)
    return tag | (tag & 0xFF == _EMPTY)


@inline
def first(buckets: Array, tag: int) -> int:
    """A cursor at the first record that may have this tag."""
    at = _home(buckets, tag)
    return _resume(buckets, tag, at, equal_bytes(buckets, at, tag & 0xFF) & _ALL)


@inline
def following(buckets: Array, tag: int, cursor: int) -> int:
    return _resume(buckets, tag, cursor >> _PLACES, cursor & (cursor - 1) & _ALL)


@inline
def _resume(buckets: Array, tag: int, at: int, places: int) -> int:
    while places == 0:
        if buckets[np.uint64(at)].passed == 0 or _after(buckets, at) == _home(buckets, tag):
            return 0
        at = _after(buckets, at)
        places = equal_bytes(buckets, at, tag & 0xFF) & _ALL
    return at << _PLACES | places


@inline
def record_at(buckets: Array, cursor: int) -> int:
    return buckets[np.uint64(cursor >> _PLACES)].records[lowest_bit(cursor)]


@inline
def warm(buckets: Array, tag: int) -> None:
    prefetch(buckets, _home(buckets, tag))


@inline
def guess(buckets: Array, tag: int) -> int:
    """The record that most likely has this tag, or NONE if none can have it. Takes no branch."""
    at = _home(buckets, tag)
    places = equal_bytes(buckets, at, tag & 0xFF) & _ALL
    bucket = buckets[np.uint64(at)]
    return (
        bucket.records[lowest_bit(places | 1 << (_PLACES - 1))] | (places | bucket.passed) - 1 >> 63
    )


@inline
def add(buckets: Array, tag: int, record: int) -> None:
    at = _home(buckets, tag)
    while equal_bytes(buckets, at, _EMPTY) & _ALL == 0:
        buckets[at].passed += 1
        at = _after(buckets, at)
    bucket, place = buckets[np.uint64(at)], lowest_bit(equal_bytes(buckets, at, _EMPTY))
    bucket.bytes[place], bucket.records[place] = tag & 0xFF, record


@inline
def remove(buckets: Array, tag: int, record: int) -> None:
    cursor = first(buckets, tag)
    while record_at(buckets, cursor) != record:
        cursor = following(buckets, tag, cursor)
    at = _home(buckets, tag)
    while at != cursor >> _PLACES:
        buckets[at].passed -= 1
        at = _after(buckets, at)
    buckets[np.uint64(at)].bytes[lowest_bit(cursor)] = _EMPTY
