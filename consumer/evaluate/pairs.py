"""Reduces a stream to plain pairs of vertices, which is all that some of the algorithms take."""

import numpy as np

from consumer.evaluate.numbering import number_labels, number_vertices
from consumer.runtime.errors import Stop
from sketch.graph.events import (
    DELETE,
    DIRECTED,
    EITHER_WAY,
    HAS_ID,
    RECORD_BITS,
    WHOLE_GRAPH,
    WHOLE_VERTEX,
    Events,
)


def as_pairs(events: Events) -> Events:
    """The events without directions and ids. Raises Stop if the graph may depend on those."""
    if not events.has_any(RECORD_BITS):
        return events
    if events.has_any(WHOLE_VERTEX | WHOLE_GRAPH):
        raise Stop(
            "The file deletes a whole vertex or table, and evaluate replays only single edges. "
            "Remove those lines, or use `triest count`."
        )
    if _depends_on_ids(events):
        raise Stop(
            "The file deletes or replaces records by their ids, and evaluate replays only pairs of "
            "vertices. Pass --id-field none to ignore the ids, or use `triest count`."
        )
    if _depends_on_directions(events):
        raise Stop(
            "The file deletes one direction of a pair that has both, and evaluate replays only "
            "pairs of vertices. Pass --undirected to ignore the directions, or use `triest count`."
        )
    return events.without_bits(RECORD_BITS)


def _depends_on_ids(events: Events) -> bool:
    if not events.has_any(HAS_ID):
        return False
    if (events.op == DELETE).any():
        return True
    ids = number_labels(events.take(events.form & HAS_ID != 0))
    return len(np.unique(ids)) < len(ids)


def _depends_on_directions(events: Events) -> bool:
    """Whether the stream deletes a pair that it names in both directions."""
    is_deletion = events.op == DELETE
    is_directed = events.form & DIRECTED != 0
    if not (is_deletion & is_directed).any():
        return False
    ends = number_vertices(events)
    u, v, pairs = ends.u, ends.v, ends.pairs()
    is_ordered = is_directed & ~(is_deletion & (events.form & EITHER_WAY != 0))
    mutual = np.intersect1d(pairs[is_ordered & (u < v)], pairs[is_ordered & (u > v)])
    return bool(np.isin(pairs[is_deletion & is_directed], mutual).any())
