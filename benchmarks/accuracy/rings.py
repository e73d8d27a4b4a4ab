"""Rings planted in real streams: how often groups find them, and the alerts with and without.

A ring's members are random vertices of a window. Each also links to five ends of the window's
events, and all these edges are shuffled into its second half. The sample holds the whole window. A
live run looks 50 more times in each window than a backlog does. The search was developed on these
streams, mostly with other seeds.
"""

import itertools
from pathlib import Path

import click
import numpy as np

from benchmarks import data
from benchmarks.accuracy.common import print_header, print_row, seeds_option
from benchmarks.rings import FOUND_F1, Ring, f1
from consumer.alerts.rules import AlertRules
from consumer.alerts.watch import AlertWatch
from consumer.runtime.figures import Figures
from sketch.catalog import Witness
from sketch.graph.events import Events

# Each stream's window, in events.
WINDOWS = {"mathoverflow": 10_000, "college": 5000, "wosn": 40_000}
OTHER_WINDOWS = {"enron": 20_000, "twitch": 20_000, "facebook": 10_000, "dblp": 100_000}
RINGS = (Ring(15, 0.7), Ring(30, 0.6), Ring(50, 1))
COVERS = {"none": (0, 0), "the 20 busiest": (20, 0), "20 of the 100 busiest": (20, 100)}
FIRST_GROUPS = 3
LOOKS_A_WINDOW = 50
MODES = {"live": True, "backlog": False}


def background(folder: Path, name: str) -> Events:
    """As it was published if it has times, and else its edges in random order."""
    if name in ("mathoverflow", "college"):
        return data.published(folder, name)
    edges = data.graph(folder, name)
    return edges.take(np.random.default_rng(1).permutation(edges.size))


def planted(stream: Events, window: int, ring: Ring, seed: int) -> tuple[Events, Events, set[int]]:
    """Two windows from a random place, with the ring at their end; the next; and its members."""
    draw = np.random.default_rng(seed)
    at = draw.integers(window, stream.size - 2 * window)
    before, own, after = (
        stream.take(slice(at + n * window, at + (n + 1) * window)) for n in (-1, 0, 1)
    )
    own, members = ring.plant(own, draw)
    return Events.concatenate([before, own]), after, members


def found(stream: Events, window: int, ring: Ring, seeds: range) -> int:
    count = 0
    for seed in seeds:
        events, _, members = planted(stream, window, ring, seed)
        sketch = Witness(window, seed, window_events=window)
        sketch.apply(events)
        count += any(f1(g.members, members) >= FOUND_F1 for g in sketch.groups(FIRST_GROUPS))
    return count


def alerts(events: Events, window: int, live: bool) -> list[Figures]:
    """Those of a backlog, or of a worker that also looks 50 times in a window, a second apart."""
    step, now = window // LOOKS_A_WINDOW if live else events.size, 0
    sketch = Witness(window, 0, window_events=window)
    watch = AlertWatch(sketch, AlertRules(), timer=lambda: now)
    for now, start in enumerate(range(0, events.size, step)):  # noqa: B007
        watch.apply(events.take(slice(start, start + step)))
        watch.conclude(None)
        watch.look(last=start + step >= events.size)
    return [{"kind": kind, **detail} for kind, detail in watch.decider.alerts]


def alerts_for(stream: Events, window: int, ring: Ring, seed: int, live: bool) -> tuple[int, bool]:
    """From before the ring forms until it has expired.

    Gives the new groups that are a quarter ring, and whether alerts named most of its members.
    """
    events, after, members = planted(stream, window, ring, seed)
    rows = [a for a in alerts(Events.concatenate([events, after]), window, live) if "reason" in a]
    groups = [(row["reason"], set(map(int, row["members"]))) for row in rows]
    own = [(why, each) for why, each in groups if 4 * len(members & each) >= max(len(each), 16)]
    named = members.intersection(name for _, each in own for name in each)
    return sum(why == "new" for why, _ in own), 2 * len(named) > len(members)


@click.command()
@data.data_option
@seeds_option(30)
def main(folder: Path, seeds: range) -> None:
    windows = WINDOWS | OTHER_WINDOWS
    streams = {name: background(folder, name) for name in windows}
    print_header("Found", "Links to hubs", *map(str, RINGS), labels=2)
    for name, window in windows.items():
        for cover, (hubs, pool) in COVERS.items():
            rings = (ring._replace(hubs=hubs, hub_pool=pool) for ring in RINGS)
            print_row([name, cover, *(str(found(streams[name], window, r, seeds)) for r in rings)])

    print_header("Smallest found in 90%", "at 1", "at 0.7")
    for name, window in WINDOWS.items():
        sizes = (
            next(
                size
                for size in range(4, 50)
                if found(streams[name], window, Ring(size, chance), seeds) >= 0.9 * len(seeds)
            )
            for chance in (1, 0.7)
        )
        print_row([name, *map(str, sizes)])

    print_header("With no ring", "Read", "Windows", "New", "Grew or returned", "Jumps", labels=2)
    for (name, window), (mode, live) in itertools.product(windows.items(), MODES.items()):
        kinds = [a.get("reason", "jump") for a in alerts(streams[name], window, live)]
        new, jumps = kinds.count("new"), kinds.count("jump")
        counts = streams[name].size // window, new, len(kinds) - new - jumps, jumps
        print_row([name, mode, *map(str, counts)])

    print_header(
        "New for one ring", "Links to hubs", "Read", "None", "One", "More", "Named", labels=3
    )
    cases = itertools.product(WINDOWS.items(), list(COVERS.items())[:2], MODES.items())
    for (name, window), (cover, (hubs, _)), (mode, live) in cases:
        rings = [ring._replace(hubs=hubs) for ring in RINGS]
        trials = (alerts_for(streams[name], window, rings[s % len(rings)], s, live) for s in seeds)
        new, named = zip(*trials, strict=True)
        counts = *np.bincount(np.minimum(new, 2), minlength=3), sum(named)
        print_row([name, cover, mode, *map(str, counts)])


if __name__ == "__main__":
    main()
