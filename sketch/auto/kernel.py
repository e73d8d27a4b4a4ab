"""TRIÈST-FD, up to the first event that breaks its assumption."""

from sketch.auto.watch import Watch, admits
from sketch.compiled.arrays import NONE, Record, wide
from sketch.compiled.hashing import high_half
from sketch.compiled.jit import inline, kernel
from sketch.graph.events import DIRECTED, EITHER_WAY, INSERT, RECORD_BITS, Events
from sketch.graph.pairs import LOOKAHEAD
from sketch.graph.prefetch import read_pairs
from sketch.graph.storage import Graph, ends, is_loop
from sketch.triest import fd
from sketch.triest.reservoir import Reservoir, warm


@kernel
def apply(graph: Graph, reservoir: Reservoir, watch: Watch, events: Events) -> int:
    """Run FD until an event breaks its assumption, and return the number of events before that."""
    for start in range(0, len(events.op), LOOKAHEAD):
        for offset in range(read_pairs(graph, events, start)):
            warm(graph, reservoir, offset)
            pair, at = graph.pairs.records[offset], start + offset
            if not _is_clean(graph, reservoir, watch, pair, events, at):
                return at
            fd.process(graph, reservoir, pair, events, at)
    return len(events.op)


@inline
def _is_clean(
    graph: Graph, reservoir: Reservoir, watch: Watch, pair: Record, events: Events, at: int
) -> bool:
    """Whether FD may take this event, as far as its sample and the watch can tell."""
    counts, watched = reservoir.counts[0], watch.counts[0]
    form, inserting = wide(events.form[at] & RECORD_BITS), events.op[at] == INSERT
    either_way = form & EITHER_WAY != 0
    if either_way:
        form = DIRECTED if inserting else watched.form
    if form != watched.form:
        if form & ~DIRECTED or counts.edges:
            return False
        watched.form = form
    if pair.edge != NONE:
        if inserting or (form and not either_way and ends(graph, pair.edge)[0] != pair.u):
            return False
    elif is_loop(pair, events.text):
        return True
    elif not inserting and (counts.edges == counts.sampled or fd.misses_too_many(counts)):
        return False
    if high_half(pair.hash) >= watched.threshold:
        return True
    return admits(watch, graph.counts[0].seed, pair, inserting, either_way)
