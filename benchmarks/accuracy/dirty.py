"""The worker's default, `auto`, on streams that are not clean: its count, and its top 100."""

import itertools
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np

from benchmarks import data
from benchmarks.accuracy import common, ranking
from consumer.evaluate.measures import relative_rmse
from sketch.graph.events import (
    DELETE,
    DIRECTED,
    HAS_ID,
    INSERT,
    LABELLED,
    NO_ENDS,
    WHOLE_VERTEX,
    Events,
)

SAMPLE_SIZE, TOP_SHARE = 10_000, 0.05
_BATCH = 1000


def _in_order(*parts: tuple[Events, np.ndarray]) -> Events:
    """Each part comes with its events' places in the stream."""
    events, places = zip(*parts, strict=True)
    return Events.concatenate(events).take(np.argsort(np.concatenate(places), kind="stable"))


def _deleted(events: Events, which: np.ndarray) -> Events:
    """A deletion by id names no ends."""
    deletions = events.take(which)
    deletions.op[:] = DELETE
    if events.has_any(HAS_ID):
        deletions.u[:], deletions.v[:], deletions.form[:] = 0, 0, deletions.form | NO_ENDS
    return deletions


def _undone(events: Events, places: np.ndarray, random: np.random.Generator) -> Events:
    """30% are deleted, at any time after their insertion."""
    gone = random.random(events.size) < 0.3
    later = random.uniform(places[gone], places.max())
    return _in_order((events, places), (_deleted(events, gone), later))


def replayed(edges: Events, random: np.random.Generator) -> Events:
    """In the second half, 15% of the batches are sent again."""
    places = np.arange(edges.size)
    is_resent = random.random(edges.size // _BATCH + 1) < 0.15
    again = is_resent[places // _BATCH] & (places > edges.size // 2)
    return _in_order((edges, places), (edges.take(again), places[again] + _BATCH))


def absent(edges: Events, random: np.random.Generator) -> Events:
    """In the second half, a tenth of the edges are deleted once before they exist."""
    places = np.arange(edges.size)
    early = (random.random(edges.size) < 0.1) & (places > edges.size // 2)
    sooner = random.uniform(edges.size // 2, places[early])
    return _in_order((edges, places), (_deleted(edges, early), sooner))


def follows(edges: Events, random: np.random.Generator) -> Events:
    """70% are returned, at any later time, and 30% of all are undone."""
    places, mutual = np.arange(edges.size), random.random(edges.size) < 0.7
    back = edges.take(mutual)
    both = Events.concatenate([edges, back._replace(u=back.v, v=back.u)])
    both.form[:] = DIRECTED
    return _undone(both, np.append(places, random.uniform(places[mutual], edges.size)), random)


def _table(edges: Events) -> Events:
    """Each event is a row with an id."""
    table = edges.take(edges.u != edges.v)
    table.label[:], table.form[:] = np.arange(table.size), DIRECTED | LABELLED | HAS_ID
    return table


def rows(edges: Events, random: np.random.Generator) -> Events:
    """30% of the insertions are followed by the deletion of any live row."""
    table, live, gone = _table(edges), [], []
    places = np.flatnonzero(random.random(table.size) < 0.3)
    for start, stop in itertools.pairwise([0, *places + 1]):
        live += range(start, stop)
        at = random.integers(len(live))
        live[at], live[-1] = live[-1], live[at]
        gone.append(live.pop())
    return _in_order((table, table.label), (_deleted(table, np.array(gone)), places))


def rows_deleted_late(edges: Events, random: np.random.Generator) -> Events:
    table = _table(edges)
    return _undone(table, table.label, random)


def closed_accounts(edges: Events, random: np.random.Generator) -> Events:
    """A tenth of the vertices are deleted, at any time."""
    vertices = np.union1d(edges.u, edges.v)
    gone = vertices[random.random(len(vertices)) < 0.1]
    deletions = Events.blank(len(gone))._replace(u=gone)
    deletions.op[:], deletions.form[:] = DELETE, WHOLE_VERTEX
    places = random.uniform(0, edges.size, len(gone))
    return _in_order((edges, np.arange(edges.size)), (deletions, places))


STREAMS: dict[str, tuple[str, Callable[[Events, np.random.Generator], Events]]] = {
    "raw": ("raw", lambda events, _: events),
    "replayed": ("growth", replayed),
    "absent": ("growth", absent),
    "follows": ("growth", follows),
    "rows": ("raw", rows),
    "rows, late": ("raw", rows_deleted_late),
    "closed accounts": ("growth", closed_accounts),
}


def stream(folder: Path, name: str) -> Events:
    source, change = STREAMS[name]
    return change(data.stream(folder, source), np.random.default_rng(1))


def final_graph(events: Events) -> Events:
    """The live records as insertions, by plain bookkeeping."""
    live, keys_at = {}, defaultdict(list)
    for row in events.rows():
        ends = (row.u, row.v) if row.form & DIRECTED else (min(row.u, row.v), max(row.u, row.v))
        key = row.label if row.form & HAS_ID else ends
        if row.op == INSERT:
            live[key] = ends
            for end in ends:
                keys_at[end].append(key)
        else:
            for each in keys_at.pop(row.u, []) if row.form & WHOLE_VERTEX else [key]:
                live.pop(each, None)
    u, v = np.array(list(live.values())).T.copy()
    return Events.blank(len(live))._replace(u=u, v=v)


def _count_cells(events: Events, truth: float, size: int, seeds: range) -> list[str]:
    finals = common.finals(events, "auto", size, seeds)
    errors = np.array([each.triangles / truth - 1 for each in finals])
    return [
        f"{errors.mean():+.1%} ± {errors.std(ddof=1) / len(errors) ** 0.5:.1%}",
        f"{relative_rmse(errors + 1, 1):.1%}",
        f"{np.mean([each.low <= truth <= each.high for each in finals]):.1%}",
    ]


@click.command(help=__doc__)
@data.data_option
@common.seeds_option(300)
def main(folder: Path, seeds: range) -> None:
    common.print_header("Stream", "M", "Bias ± its standard error", "Error", "Coverage", "Top 100")
    case = ranking.Case("auto")
    for name in STREAMS:
        events = stream(folder, name)
        counter = ranking.exact(final_graph(events), case)
        truth = counter.estimate()
        top = ranking.measure(events, counter, case, round(TOP_SHARE * truth.edges), seeds[:20])[0]
        listed = f"{top.listed:.1f}, {top.ratio:.2f}, {top.coverage:.0%}"
        for size in (SAMPLE_SIZE, 2000)[: 1 + (name == "follows")]:
            cells = _count_cells(events, truth.triangles, size, seeds)
            common.print_row([name, f"{size:,}", *cells, listed if size == SAMPLE_SIZE else ""])


if __name__ == "__main__":
    main()
