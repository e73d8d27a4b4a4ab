"""What the worker should say, from nothing but the events that the producers meant."""

import itertools

import networkx as nx

from consumer.alerts.watch import AlertWatch
from sketch.catalog import build
from sketch.graph.events import Events, Row
from tests.simulator.plan import WINDOW_EVENTS, WINDOW_MS


def true_counts(events, window, window_end):
    """Pairs of triangles and edges. An event from a wrong clock may count at either time."""
    if window != "time":
        yield _count(_live(events[-WINDOW_EVENTS:] if window else events))
        return
    start, live = window_end - WINDOW_MS, _live(events)
    unclear = [e for e in live if (e.time > start) != (e.true_time > start)]
    for size in range(len(unclear) + 1):
        for moved in itertools.combinations(unclear, size):
            yield _count(e for e in live if (e.time if e in moved else e.true_time) > start)


def true_alerts(events, settings, rules):
    """The groups that `triest count --alerts` names, given the events in their true order.

    The rules ignore the usual vertices, so only the times of those events matter.
    """
    watch = AlertWatch(build(settings), rules)
    watch.apply(Events.from_rows(Row(e.op, e.u, e.v or e.u, None, e.time) for e in events))
    watch.look(last=True)
    return groups_of(watch.decider.alerts)


def groups_of(alerts):
    return sorted(sorted(map(int, row["members"])) for kind, row in alerts if kind == "group")


def _live(events):
    records = {}
    for event in events:
        if event.v is None:
            records = {key: e for key, e in records.items() if event.u not in (e.u, e.v)}
        elif event.op < 0:
            records.pop(event.record, None)
        else:
            records[event.record] = event
    return list(records.values())


def _count(records):
    graph = nx.Graph([(each.u, each.v) for each in records])
    return sum(nx.triangles(graph).values()) // 3, graph.size()
