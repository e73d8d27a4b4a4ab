"""Slow, obvious versions of the algorithms, in plain Python. They import nothing of the product.

Each recounts from its sample when asked. They share the product's random numbers, so that a test
can demand the very same sample and not only the same distribution.
"""

import hashlib
import itertools
import math
from collections import Counter, defaultdict
from fractions import Fraction

MASK = 2**64 - 1


def mix(bits):
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 & MASK
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB & MASK
    return bits ^ bits >> 31


def secret(purpose, seed):
    return int.from_bytes(hashlib.sha256(f"{purpose} {seed}".encode()).digest()[:8], "little")


class Random:
    def __init__(self, seed):
        self.state = secret("random", seed)

    def below(self, limit):
        self.state = (self.state + 0x9E3779B97F4A7C15) & MASK
        return int(mix(self.state) % 2**53 / 2**53 * limit)


def triangles_of(pairs):
    """Each triangle's vertices, with the number of ways to pick its edges from `pairs`."""
    copies = Counter(map(frozenset, pairs))
    near = defaultdict(set)
    for u, v in copies:
        near[u].add(v)
        near[v].add(u)
    found = {frozenset((u, v, w)) for u, v in copies for w in near[u] & near[v]}
    return {
        corners: math.prod(copies[frozenset(side)] for side in itertools.combinations(corners, 2))
        for corners in found
    }


def local_counts(triangles):
    counts = Counter()
    for corners, ways in triangles.items():
        for corner in corners:
            counts[corner] += ways
    return counts


def kappa(edges, unpaired, size):
    drawn = min(size, edges + unpaired)
    few = sum(math.comb(edges, j) * math.comb(unpaired, drawn - j) for j in range(3) if j <= drawn)
    return 1 - Fraction(few, math.comb(edges + unpaired, drawn))


class TwinFD:
    """TRIÈST-FD, which is also BASE when it is given no deletions."""

    def __init__(self, size, seed, multigraph=False):
        self.size, self.random, self.multigraph = size, Random(seed), multigraph
        self.sample, self.places = [], {}
        self.edges = self.deleted_in = self.deleted_out = 0

    def member(self, u, v, label):
        if self.multigraph:
            return frozenset((u, v)), object() if label is None else label
        return frozenset((u, v)), None

    def drop(self, place):
        dropped, last = self.sample[place], self.sample[-1]
        self.sample[place], self.places[last] = last, place
        del self.sample[-1], self.places[dropped]

    def insert(self, u, v, label=None):
        member = self.member(u, v, label)
        if u == v or member in self.places:
            return
        self.before_sampling(u, v)
        self.edges += 1
        if unpaired := self.deleted_in + self.deleted_out:
            if self.random.below(unpaired) >= self.deleted_in:
                self.deleted_out -= 1
                return
            self.deleted_in -= 1
        elif len(self.sample) == self.size:
            if (place := self.random.below(self.edges)) >= self.size:
                return
            self.drop(place)
        self.places[member] = len(self.sample)
        self.sample.append(member)

    def before_sampling(self, u, v):
        pass

    def delete(self, u, v, label=None):
        member = self.member(u, v, label)
        if member in self.places:
            self.drop(self.places[member])
            self.edges -= 1
            self.deleted_in += 1
        elif u != v and self.edges > len(self.sample):
            self.edges -= 1
            self.deleted_out += 1

    def locals(self):
        if len(self.sample) < 3:
            return {}
        weight = Fraction(math.perm(self.edges, 3), math.perm(len(self.sample), 3))
        weight /= kappa(self.edges, self.deleted_in + self.deleted_out, self.size)
        counts = local_counts(triangles_of(pair for pair, _ in self.sample))
        return {vertex: float(count * weight) for vertex, count in counts.items()}


class TwinImpr(TwinFD):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.credits = Counter()

    def before_sampling(self, u, v):
        weight = max(1, self.edges * (self.edges - 1) / (self.size * (self.size - 1)))
        others = [pair for pair, _ in self.sample if pair != {u, v}]
        for corners, ways in triangles_of([*others, (u, v)]).items():
            if {u, v} < corners:
                for corner in corners:
                    self.credits[corner] += weight * ways

    def locals(self):
        return dict(self.credits)


class TwinWitness:
    """For integer vertices. It remembers the whole graph, and works out what would be stored."""

    def __init__(self, size, seed, window_events=None):
        self.size, self.seed, self.window = size, secret("hash", seed), window_events or math.inf
        self.threshold = self.pilot_threshold = 2**32
        self.live, self.draws, self.thresholds = {}, {}, {}
        self.clock = self.pilot_peak = self.generation = self.depth = 0
        self.newest = self.horizon = -math.inf
        self.carry, self.carrying = 0, not window_events

    def hash(self, pair):
        return mix(mix(min(pair) & MASK ^ self.seed) ^ max(pair) & MASK)

    def delete(self, u, v):
        self.step(frozenset((u, v)), inserting=False)

    def insert(self, u, v):
        self.step(frozenset((u, v)), inserting=True)

    def step(self, pair, inserting):
        self.clock += 1
        self.live = {pair: at for pair, at in self.live.items() if at > self.clock - self.window}
        if self.horizon <= self.clock - self.window and self.window < math.inf:
            self.depth = 0
        if len(pair) == 1:
            return
        if self.hash(pair) >> 32 < self.pilot_threshold:
            self.steer(pair, inserting)
        self.live.pop(pair, None)
        if not inserting:
            self.carry, self.carrying = 0, False
            return
        self.live[pair] = self.newest = self.clock
        bits = mix(self.hash(pair) ^ self.generation) if self.generation else self.hash(pair)
        self.draws[pair], self.thresholds[pair] = bits % 2**32, self.threshold
        while len(self.stored()) > self.size:
            self.lower()

    def steer(self, pair, inserting):
        edges = self.live.keys() | {pair} if inserting else self.live.keys() - {pair}
        tags = sorted(tag for e in edges if (tag := self.hash(e) >> 32) < self.pilot_threshold)
        if len(tags) > 256:
            self.pilot_threshold = tags.pop()
        if inserting and pair in self.live:
            self.carry *= max(0, 1 - 2 / len(tags))
        self.pilot_peak = max(self.pilot_peak, len(tags))
        if self.pilot_peak >= max(1, 2 * len(tags)):
            self.pilot_peak = len(tags)
            if self.threshold < 2**32:
                self.renew()

    def renew(self):
        self.generation, self.horizon = self.generation + 1, self.newest
        if len(self.stored()) > 0.75 * (self.size + 1):
            return
        edges = sum(2**32 / self.thresholds[pair] for pair in self.sampled())
        if self.window < math.inf and edges <= 2 * (self.size + 1):
            power = 2 ** (self.threshold.bit_length() - 1)
            if self.depth < 15:
                self.thresholds = {
                    e: t * power // self.threshold for e, t in self.thresholds.items()
                }
                self.threshold = power
        while self.threshold <= 2**31 and self.depth < 15:
            self.threshold, self.depth = 2 * self.threshold, self.depth + 1

    def lower(self):
        before = self.triangles()
        if self.depth:
            self.threshold, self.depth = self.threshold // 2, self.depth - 1
        else:
            self.threshold = max(self.draws[pair] for pair in self.sampled())
        self.thresholds = {pair: min(own, self.threshold) for pair, own in self.thresholds.items()}
        if self.carrying:
            self.carry += before - self.triangles()

    def sampled(self):
        return {pair for pair in self.live if self.draws[pair] < self.thresholds[pair]}

    def counted(self):
        """Each counted triangle's vertices, with its edges from the oldest to the newest."""
        counted = {}
        for older in itertools.combinations(sorted(self.sampled(), key=self.live.get), 2):
            newest = older[0] ^ older[1]
            if self.live.get(newest, 0) > self.live[older[1]]:
                counted[older[0] | older[1]] = (*older, newest)
        return counted

    def stored(self):
        return self.sampled() | {sides[2] for sides in self.counted().values()}

    def locals(self):
        rates = self.thresholds
        return local_counts(
            {corners: 2**64 / rates[a] / rates[b] for corners, (a, b, _) in self.counted().items()}
        )

    def triangles(self):
        return sum(self.locals().values()) / 3 + self.carry


class TwinRecords:
    """Every live record, oldest first, as (u, v, id, time). It has the calls of `Witness`."""

    def __init__(self, directed=False, window_ms=None, window_events=None):
        self.directed, self.by_events = directed, bool(window_events)
        self.window = window_ms or window_events or math.inf
        self.records, self.now = [], 0

    def remove(self, ts, matches):
        self.now = self.now + 1 if self.by_events else ts or 0
        live = (each for each in self.records if each[3] > self.now - self.window)
        self.records = [each for each in live if not matches(*each[:3])]

    def joins(self, u, v, *ends):
        return ends == (u, v) or (ends == (v, u) and not self.directed)

    def insert(self, u, v, id=None, ts=None):
        self.remove(ts, lambda a, b, key: key == id and (id is not None or self.joins(u, v, a, b)))
        if u != v:
            self.records.append((u, v, id, self.now))

    def delete(self, u=None, v=None, id=None, ts=None):
        def matches(a, b, key):
            return self.joins(u, v, a, b) if id is None or key is None else key == id

        self.remove(ts, matches)

    def delete_vertex(self, v, ts=None):
        self.remove(ts, lambda a, b, _: v in (a, b))

    def delete_pair(self, u, v, ts=None):
        self.remove(ts, lambda a, b, _: {a, b} == {u, v})

    def truncate(self, ts=None):
        self.remove(ts, lambda *_: True)

    def heartbeat(self, ts):
        if not self.by_events:
            self.remove(ts, lambda *_: False)

    def pairs(self):
        """The live pairs, each with the position of its newest record."""
        return {frozenset(each[:2]): place for place, each in enumerate(self.records)}

    def locals(self, is_sampled=lambda pair: True):
        """This covers only the triangles whose two older pairs are sampled."""
        pairs, counted = self.pairs(), {}
        for corners in triangles_of(pairs):
            sides = sorted(map(frozenset, itertools.combinations(corners, 2)), key=pairs.get)
            if is_sampled(sides[0]) and is_sampled(sides[1]):
                counted[corners] = 1
        return dict(local_counts(counted))
