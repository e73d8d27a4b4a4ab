"""A made-up social network as an endless, clean stream: no repeats and no absent deletions.

Users befriend friends of friends and members of their own circle, and friendships end at random.
Again and again a ring of spam accounts links up, stays a while and is taken down.
"""

import itertools
import math
import random
from collections.abc import Iterator
from typing import NamedTuple

from sketch.graph.events import DELETE, INSERT, Row

USERS = 3000
CIRCLE = 30
FRIENDSHIPS = 24_000
RING = 56
EVENTS_PER_STEP = 1000
STEP_S = 0.5


class Tick(NamedTuple):
    """Half a second of the stream, and what is going on in it."""

    story: str
    rows: list[Row]


class _Network:
    def __init__(self, chance: random.Random) -> None:
        self._chance = chance
        self._users = [f"user-{number:04}" for number in range(USERS)]
        # A few users are far more active than the rest.
        activity = (min(chance.paretovariate(2.5), 6) for _ in self._users)
        self._weights = list(itertools.accumulate(activity))
        self._friends: list[list[int]] = [[] for _ in self._users]
        self._edges: list[tuple[int, int]] = []

    def drift(self, events: int, target: float) -> list[Row]:
        """Events that leave about `target` friendships."""
        return [
            self._befriend() if len(self._edges) < target else self._part() for _ in range(events)
        ]

    def _befriend(self) -> Row:
        u = v = 0
        while u == v or v in self._friends[u]:
            (u,) = self._chance.choices(range(USERS), cum_weights=self._weights)
            v = self._someone_near(u)
        self._friends[u].append(v)
        self._friends[v].append(u)
        self._edges.append((u, v))
        return Row(INSERT, self._users[u], self._users[v])

    def _someone_near(self, user: int) -> int:
        pick, way = self._chance.choice, self._chance.random()
        if way < 0.25 and self._friends[user]:
            return pick(self._friends[pick(self._friends[user])])
        if way < 0.72:
            return user - user % CIRCLE + self._chance.randrange(CIRCLE)
        return self._chance.randrange(USERS)

    def _part(self) -> Row:
        u, v = self._edges.pop(self._chance.randrange(len(self._edges)))
        self._friends[u].remove(v)
        self._friends[v].remove(u)
        return Row(DELETE, self._users[u], self._users[v])


def social_stream(seed: int | None, deletions: bool = True) -> Iterator[Tick]:
    """Without `deletions`, the stream ends once the first ring has formed."""
    chance = random.Random(seed)
    network = _Network(chance)
    for _ in range(8):
        yield Tick("Users are joining", network.drift(FRIENDSHIPS // 8, FRIENDSHIPS))
    for number, (story, spam) in enumerate(_ring_cycles(chance)):
        if deletions:
            target = FRIENDSHIPS * (1 + 0.04 * math.sin(number / 37))
            yield Tick(story, network.drift(EVENTS_PER_STEP - len(spam), target) + spam)
        elif any(row.op == DELETE for row in spam):
            return
        else:
            yield Tick(story, spam)


def _ring_cycles(chance: random.Random) -> Iterator[Tick]:
    links = list(itertools.combinations([f"spam-{number:02}" for number in range(RING)], 2))

    def spread(story: str, op: int, steps: int) -> Iterator[Tick]:
        chance.shuffle(links)
        for step in range(steps):
            yield Tick(story, [Row(op, u, v) for u, v in links[step::steps]])

    calm = Tick("Friendships come and go", [])
    while True:
        yield from [calm] * 12
        yield from spread("A spam ring is forming", INSERT, 14)
        yield from [Tick("The spam ring is complete", [])] * 24
        yield from spread("The spam ring is being taken down", DELETE, 14)
        yield from [calm] * 86
