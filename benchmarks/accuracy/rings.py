"""Rings planted in real streams: how often groups find them, and the alerts with and without."""

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

from benchmarks import data
from benchmarks.accuracy.common import print_header, print_row, seeds_option
from benchmarks.rings import FOUND_F1, Ring, f1
from consumer.alerts.groups import GroupTracker
from consumer.alerts.jumps import JumpDetector
from consumer.runtime.report import GROUPS, Figures, sketch_fields
from sketch.catalog import Witness
from sketch.graph.events import Events

# Each stream's window, in events.
WINDOWS = {"mathoverflow": 10_000, "college": 5000, "wosn": 40_000}
OTHER_WINDOWS = {"enron": 20_000, "twitch": 20_000, "facebook": 10_000, "dblp": 100_000}
RINGS = (Ring(15, 0.7), Ring(30, 0.6), Ring(50, 1))
COVERS = {"none": (0, 0), "the 20 busiest": (20, 0), "20 of the 100 busiest": (20, 100)}
FIRST_GROUPS = 3
LOOKS_A_WINDOW = 50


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


def alerts(events: Events, window: int) -> Iterator[Figures]:
    """As a worker would raise them that looks 50 times in a window, a second apart or more."""
    sketch, step = Witness(window, 0, window_events=window), window // LOOKS_A_WINDOW
    tracker, detector = GroupTracker(window), JumpDetector()
    for now, start in enumerate(range(0, events.size, step)):
        sketch.apply(events.take(slice(start, start + step)))
        fields = sketch_fields(sketch)
        tracker.update(sketch.groups(GROUPS), {"events": fields["events"]}, fields["events"], now)
        yield from tracker.alerts(now + 1)
        if jump := detector.observe(fields, sketch.local_counts(), now):
            yield jump


def alerts_for(stream: Events, window: int, ring: Ring, seed: int) -> int:
    """From before the ring forms until it has expired: alerts of groups that are a quarter ring."""
    events, after, members = planted(stream, window, ring, seed)
    groups = (row.get("members") for row in alerts(Events.concatenate([events, after]), window))
    return sum(
        4 * len(members & set(map(int, each))) >= max(len(each), 16) for each in groups if each
    )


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

    print_header("With no ring", "Windows", "Group alerts", "Jump alerts")
    for name, window in windows.items():
        kinds = ["members" in alert for alert in alerts(streams[name], window)]
        counts = streams[name].size // window, kinds.count(True), kinds.count(False)
        print_row([name, *map(str, counts)])

    print_header("Group alerts for one ring", "Links to hubs", "None", "One", "More", labels=2)
    for name, window in WINDOWS.items():
        for cover, (hubs, _) in list(COVERS.items())[:2]:
            rings = [ring._replace(hubs=hubs) for ring in RINGS]
            counts = [alerts_for(streams[name], window, rings[s % len(rings)], s) for s in seeds]
            print_row([name, cover, *map(str, np.bincount(np.minimum(counts, 2), minlength=3))])


if __name__ == "__main__":
    main()
