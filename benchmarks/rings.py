"""A spam ring planted in a real stream, and how well a group matches it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sketch.compiled.arrays import Array
from sketch.graph.events import Events

COVER_LINKS = 5
FOUND_F1 = 0.8


class Ring(NamedTuple):
    """Each pair is linked with `chance`. Each member also links to `hubs` of the busiest vertices:
    the very busiest, or any among the first `hub_pool`."""

    size: int
    chance: float
    hubs: int = 0
    hub_pool: int = 0

    def __str__(self) -> str:
        return f"{self.size} at {self.chance:g}"

    def plant(self, window: Events, draw: np.random.Generator) -> tuple[Events, set[int]]:
        """The events with the ring's shuffled into their last half, and its members."""
        ends = np.concatenate([window.u, window.v])
        pairs = np.unique(np.sort([window.u, window.v], axis=0)[:, window.u != window.v], axis=1)
        names, degrees = np.unique(pairs, return_counts=True)
        members = draw.choice(names, self.size, replace=False)
        u, v = members[np.array(np.triu_indices(self.size, 1))]
        linked = draw.random(len(u)) < self.chance
        u, v = [u[linked], members.repeat(COVER_LINKS)], [v[linked]]
        v.append(draw.choice(ends, self.size * COVER_LINKS))
        if self.hubs:
            busiest = names[np.argsort(-degrees, kind="stable")][: self.hub_pool or self.hubs]
            u.append(members.repeat(self.hubs))
            v += [draw.choice(busiest, self.hubs, replace=False) for _ in members]
        return _shuffled_in(window, np.concatenate(u), np.concatenate(v), draw), set(
            members.tolist()
        )


def _shuffled_in(window: Events, u: Array, v: Array, draw: np.random.Generator) -> Events:
    total = window.size + len(u)
    places = total - 1 - draw.choice(window.size // 2, len(u), replace=False)
    events, others = Events.blank(total), np.setdiff1d(np.arange(total), places)
    events.u[places], events.v[places] = u, v
    events.u[others], events.v[others] = window.u, window.v
    return events


def f1(members: Iterable[int | str], ring: set[int]) -> float:
    found = set(map(int, members))
    return 2 * len(found & ring) / (len(found) + len(ring))
