"""A made-up social network as an endless, clean stream: no repeats and no absent deletions.

Users befriend members of their own circle, its hub, and a few strangers; friendships end at random.
The hubs are in more triangles than anyone else. Again and again some ordinary accounts link up as a
spam ring, which stays a while and is taken down.
"""

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sketch.graph.events import DELETE, INSERT, Row

USERS = 4500
CIRCLE = 150
FRIENDSHIPS = 24_000
RING, RING_DENSITY = 30, 0.95
EVENTS_PER_STEP = 1000
STEP_S = 0.5

_NAMES = [f"{'user' if number % CIRCLE else 'hub'}-{number:04}" for number in range(USERS)]


class Tick(NamedTuple):
    """Half a second of the stream, and what is going on in it."""

    story: str
    rows: list[Row]
    ring: Sequence[str] = ()  # The members of the spam ring, while it has any edge.


class _Network:
    """The first user of each circle is its hub."""

    def __init__(self, chance: random.Random) -> None:
        self._chance = chance
        self._friends: list[list[int]] = [[] for _ in range(USERS)]
        self._edges: list[tuple[int, int]] = []
        self._ring: set[int] = set()

    def drift(self, events: int, target: float) -> list[Row]:
        """Make `events` events that move the number of friendships towards `target`."""
        return [
            self._befriend() if len(self._edges) < target else self._part() for _ in range(events)
        ]

    def recruit(self) -> list[tuple[str, str]]:
        """Choose a ring and return its links. Its members no longer befriend each other."""
        ordinary = [user for user in range(USERS) if user % CIRCLE]
        self._ring = set(self._chance.sample(ordinary, RING))
        return [
            (_NAMES[u], _NAMES[v])
            for u, v in itertools.combinations(sorted(self._ring), 2)
            if v not in self._friends[u] and self._chance.random() < RING_DENSITY
        ]

    def _befriend(self) -> Row:
        u = v = 0
        while u == v or v in self._friends[u] or {u, v} <= self._ring:
            u = self._chance.randrange(USERS)
            v = self._someone_near(u)
        self._friends[u].append(v)
        self._friends[v].append(u)
        self._edges.append((u, v))
        return Row(INSERT, _NAMES[u], _NAMES[v])

    def _someone_near(self, user: int) -> int:
        circle, way = user - user % CIRCLE, self._chance.random()
        if way < 0.75:
            return circle
        if way < 0.98:
            return circle + self._chance.randrange(CIRCLE)
        return self._chance.randrange(USERS)

    def _part(self) -> Row:
        u, v = self._edges.pop(self._chance.randrange(len(self._edges)))
        self._friends[u].remove(v)
        self._friends[v].remove(u)
        return Row(DELETE, _NAMES[u], _NAMES[v])


def social_stream(seed: int | None, deletions: bool = True) -> Iterator[Tick]:
    """Without `deletions`, the stream ends once the first ring has formed."""
    chance = random.Random(seed)
    network = _Network(chance)
    for _ in range(8):
        yield Tick("Users are joining", network.drift(FRIENDSHIPS // 8, FRIENDSHIPS))
    for number, tick in enumerate(_ring_cycles(network, chance)):
        if deletions:
            target = FRIENDSHIPS * (1 + 0.01 * math.sin(number / 37))
            others = network.drift(EVENTS_PER_STEP - len(tick.rows), target)
            yield tick._replace(rows=others + tick.rows)
        elif any(row.op == DELETE for row in tick.rows):
            return
        else:
            yield tick


def _ring_cycles(network: _Network, chance: random.Random) -> Iterator[Tick]:
    def spread(story: str, op: int, steps: int) -> Iterator[Tick]:
        chance.shuffle(links)
        for step in range(steps):
            yield Tick(story, [Row(op, u, v) for u, v in links[step::steps]], ring)

    calm = Tick("Friendships come and go", [])
    while True:
        yield from [calm] * 12
        links = network.recruit()
        ring = sorted({name for link in links for name in link})
        yield from spread("A spam ring is forming", INSERT, 10)
        yield from [Tick("The spam ring is complete", [], ring)] * 48
        yield from spread("The spam ring is being taken down", DELETE, 10)
        yield from [calm] * 70
