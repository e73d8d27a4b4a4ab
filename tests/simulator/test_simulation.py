"""`exact` means networkx's count at every publication, and returns once the faults have passed.

A count that is not exact, of a sample that holds the graph, must come with a warning. A long test
puts eight known faults into the code, one at a time, and requires the simulator to find each. It
has one worker at a time, and leaves out the Lua scripts, leader epochs, and what docs/warnings.md
says cannot be noticed.

    TRIEST_SEEDS=10000 pytest -n 2 tests/simulator -k test_seeds
    python -m tests.simulator 42    # replays a seed, with every step shown
"""

import collections
import os
import re

import pytest

from consumer.formats.decoder import Decoder
from consumer.kafka.compaction import Compaction
from consumer.kafka.lanes import LANE_SHIFT, Source
from consumer.kafka.start import Start
from consumer.worker import doubts, intake, reporter
from consumer.worker.splits import SplitDetector
from sketch.witness.sampler import WitnessSampler
from tests.simulator.simulation import simulate

SEEDS, SHARES = int(os.environ.get("TRIEST_SEEDS", "420")), 3


@pytest.mark.slow
@pytest.mark.timeout(300 + SEEDS)
@pytest.mark.parametrize("share", range(SHARES))
def test_seeds(share):
    verdicts = [each["exact"] for seed in range(share, SEEDS, SHARES) for each in simulate(seed)]
    assert 0.2 < sum(verdicts) / len(verdicts) < 0.8


@pytest.mark.parametrize("seed", [1933, 2641, 3230, 4393, 5379, 5603, 5690, 5876, 6924, 9567])
def test_seeds_that_reach_rare_cases(seed):
    assert any(each["exact"] for each in simulate(seed))


def test_a_seed_gives_the_same_run_again():
    for seed in range(5):
        assert simulate(seed) == simulate(seed)


def trust_every_clock(patch):
    def apply(self, events, apply=WitnessSampler._apply):
        for at in range(events.size):
            self._sample.clock["kept_steps"] = 0  # So no step can be contested.
            apply(self, events.take(slice(at, at + 1)))

    patch(WitnessSampler, "_run", apply)
    patch(reporter, "AHEAD_MS", 2**60)


def compare_only_lanes_of_one_count(patch):
    def observe(self, events, lanes, merged, observe=SplitDetector.observe):
        tables = vars(self).setdefault("tables", collections.defaultdict(lambda: SplitDetector(0)))
        own, last = lanes(slice(None)) if events.size else (), 0
        for at, lane in enumerate(own):
            one = slice(at, at + 1)
            if observe(tables[lane >> LANE_SHIFT], events.take(one), own[one].__getitem__, merged):
                last = at + 1
        return last

    patch(SplitDetector, "observe", observe)


def overlook_an_emptied_partition(patch):
    def find(self, watcher, state, find=Start.find):
        found = find(self, watcher, state)
        lacks_head = found and any(
            0 < start == at < end
            for at, start, end in zip(found.offsets, state.starts, state.ends, strict=True)
        )
        return found and (found if lacks_head else found._replace(since_ms=self.at_ms))

    patch(Start, "find", find)


def overlook_skew(patch):
    def merged(self, *arguments, merged=doubts.Doubts.merged):
        for doubt in self.by_code.values():
            doubt.skew_ms = 0
        merged(self, *arguments)

    patch(doubts.Doubts, "merged", merged)


def end_a_doubt_after_any_events(patch):
    def successors(doubt, arrived):
        doubt.offsets, doubt.is_open = {}, False
        return [0]

    patch(doubts, "_successors", successors)


def merge_relayed_events_by_timestamp(patch):
    patch(intake, "source_of", lambda *_: Source.DIRECT)


def check_tombstones_only_at_a_restart(patch):
    def expired(self, offsets, skips, expired=Compaction._may_have_expired):
        return self._is_resuming and expired(self, offsets, skips)

    patch(Compaction, "_may_have_expired", expired)


def trust_any_key(patch):
    patch(Decoder, "keys_fit", lambda *_: True)


@pytest.mark.long
@pytest.mark.timeout(3000)
@pytest.mark.parametrize(
    "fault",
    [
        *(trust_every_clock, compare_only_lanes_of_one_count),
        *(overlook_an_emptied_partition, overlook_skew, end_a_doubt_after_any_events),
        *(merge_relayed_events_by_timestamp, check_tombstones_only_at_a_restart),
        trust_any_key,
    ],
)
def test_it_finds_a_fault_that_is_put_into_the_code(monkeypatch, fault):
    def finds(seed):
        with monkeypatch.context() as patches:
            fault(patches.setattr)
            try:
                simulate(seed)
            except AssertionError as error:
                return re.search(r"is not \(|has moved the window", str(error))

    seed = next(filter(finds, range(10_000)))
    print(f"{fault.__name__}: a wrong count is called exact at seed {seed}")
    simulate(seed)  # Without the fault, it passes.
