"""The edge orders and deletion models of the TRIÈST paper's Section 5, for insertion streams."""

from collections import deque

import numpy as np

from consumer.evaluate.numbering import number_labels, number_vertices
from sketch.graph.events import DELETE, LABEL_TEXT, LABELLED, Events


def distinct(events: Events, multigraph: bool = False) -> Events:
    """Each edge's first insertion, without self-loops.

    In a multigraph, only an equal label makes a repeat.
    """
    ends = number_vertices(events)
    edges = ends.pairs()
    if multigraph:
        unlabelled = events.form & LABELLED == 0
        copies = np.where(unlabelled, events.size + np.arange(events.size), number_labels(events))
        edges = np.unique(edges, return_inverse=True)[1] * 2 * events.size + copies
    firsts = np.sort(np.unique(edges, return_index=True)[1])
    return events.take(firsts[ends.u[firsts] != ends.v[firsts]])


def labelled(events: Events) -> Events:
    """Give each event a unique label, by which a multigraph can delete it."""
    form = events.form & ~np.uint16(LABEL_TEXT) | np.uint16(LABELLED)
    return events._replace(form=form, label=np.arange(events.size))


def shuffled(events: Events, random: np.random.Generator) -> Events:
    return events.take(random.permutation(events.size))


def breadth_first(events: Events, random: np.random.Generator) -> Events:
    """Order the edges as a breadth-first search meets them, with random roots and neighbours."""
    events = shuffled(events, random)
    u, v, numbers = number_vertices(events)
    sources = np.column_stack([u, v]).ravel()
    neighbours = np.column_stack([v, u]).ravel()[np.argsort(sources, kind="stable")].data
    bounds = [0, *np.cumsum(np.bincount(sources)).tolist()]
    found, visits = bytearray(len(numbers)), []
    for root in random.permutation(len(numbers)).tolist():
        queue = deque([] if found[root] else [root])
        found[root] = True
        while queue:
            visits.append(vertex := queue.popleft())
            for neighbour in neighbours[bounds[vertex] : bounds[vertex + 1]]:
                if not found[neighbour]:
                    found[neighbour] = True
                    queue.append(neighbour)
    visit_order = np.argsort(visits)
    return events.take(np.argsort(np.minimum(visit_order[u], visit_order[v]), kind="stable"))


def sliding(events: Events, window: int) -> Events:
    """Once `window` edges are alive, the oldest is deleted before each insertion."""
    window = min(window, events.size)
    later = np.arange(window, events.size)
    pairs = np.column_stack([later - window, later]).ravel()
    stream = events.take(np.concatenate([np.arange(window), pairs]))
    stream.op[window::2] = DELETE
    return stream


def mass_deleted(events: Events, gap: int, share: float, random: np.random.Generator) -> Events:
    """Add a mass deletion after each insertion with chance 1 / `gap`.

    A mass deletion removes each live edge with chance `share`.
    """
    purges = np.flatnonzero(random.random(events.size) < 1 / gap)
    # An edge faces every mass deletion after its insertion, and survives a geometric number of
    # them.
    edges = np.arange(events.size)
    outlived = np.minimum(random.geometric(share, events.size) - 1, len(purges))
    fatal = np.searchsorted(purges, edges) + outlived
    doomed = random.permutation(edges[fatal < len(purges)])
    order = np.argsort(np.concatenate([edges, purges[fatal[doomed]]]), kind="stable")
    stream = events.take(np.concatenate([edges, doomed])[order])
    stream.op[order >= events.size] = DELETE
    return stream
