"""What a published count should be, by networkx, from the events that the producers meant."""

import itertools

import networkx as nx

from tests.simulator.plan import WINDOW_EVENTS, WINDOW_MS


def true_counts(events, window, window_end):
    """Pairs of triangles and edges. An event from a wrong clock may count at either time."""
    if window == "events":
        events = events[-WINDOW_EVENTS:]
    if window != "time":
        yield _count(events)
        return
    start = window_end - WINDOW_MS
    unclear = [e for e in events if e.op > 0 and (e.time > start) != (e.true_time > start)]
    for size in range(len(unclear) + 1):
        for moved in itertools.combinations(unclear, size):
            yield _count(
                e for e in events if e.op < 0 or (e.time if e in moved else e.true_time) > start
            )


def _count(events):
    last = {event.edge: event.op for event in events}
    graph = nx.Graph([edge for edge, op in last.items() if op > 0])
    return sum(nx.triangles(graph).values()) // 3, graph.size()
