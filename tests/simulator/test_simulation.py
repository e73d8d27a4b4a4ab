"""Once producers pause, the worker has networkx's count of what they meant, and the same alerts.

judge.py has the checks. Another test puts known faults into the code, one at a time, and requires
the simulator to find each. It leaves out the Lua scripts, leader epochs, librdkafka, and what
docs/warnings.md says cannot be noticed.

    TRIEST_SEEDS=10000 pytest -n 2 tests/simulator -k test_seeds
    python -m tests.simulator 42    # replays a seed, with every step shown
"""

import math
import os

import numpy as np
import pytest

from consumer.decode.decoder import Decoder
from consumer.kafka import reader
from consumer.kafka.compaction import Compaction
from consumer.kafka.gaps import GapPolicy
from consumer.runtime.warnings import CountWarning
from consumer.worker import lasting_warnings, progress, recent, reporter, service
from consumer.worker.alerting import Alerting
from consumer.worker.merge import Merge
from sketch.graph.events import DIRECTED
from sketch.witness.sampler import WitnessSampler
from tests.simulator.simulation import simulate

SEEDS, SHARES = int(os.environ.get("TRIEST_SEEDS", "360")), 3
FAULTS = []


@pytest.mark.slow
@pytest.mark.timeout(300 + SEEDS)
@pytest.mark.parametrize("share", range(SHARES))
def test_seeds(share):
    verdicts = [each["exact"] for seed in range(share, SEEDS, SHARES) for each in simulate(seed)]
    assert 0.3 < sum(verdicts) / len(verdicts) < 0.9


def test_a_seed_gives_the_same_run_again():
    for seed in range(5):
        assert simulate(seed) == simulate(seed)


def planted(fault):
    FAULTS.append(fault)
    return fault


@planted
def leave_recent_records_out_of_a_restore(patch):
    patch(recent.RecentRecords, "load", lambda *_: None)


@planted
def leave_waiting_events_out_of_a_restore(patch):
    patch(Merge, "load", lambda *_: None)


@planted
def wait_for_no_quiet_partition(patch):
    patch(progress, "GRACE_SECONDS", 1e-6)


@planted
def wait_for_no_unread_partition(patch):
    def release(self, complete_at, count, release=Merge.release):
        return release(self, dict.fromkeys(complete_at, math.inf), count)

    patch(Merge, "release", release)


@planted
def wait_for_no_relay(patch):
    def read_headers(*arguments, read_headers=progress.read_headers):
        said = read_headers(*arguments)
        return said and said._replace(ends={})

    patch(progress, "read_headers", read_headers)


@planted
def read_uncommitted_messages(patch):
    patch(reader, "FIXED_SETTINGS", reader.FIXED_SETTINGS | {"isolation.level": "read_uncommitted"})


def _misjudge(patch, before=lambda run: run, after=lambda found: found):
    def judge(self, run, judge=recent.RecentRecords.judge):
        return after(judge(self, before(run)))

    patch(recent.RecentRecords, "judge", judge)


@planted
def count_a_retried_event(patch):
    _misjudge(patch, after=lambda found: np.where(found == recent.STALE, recent.NEW, found))


@planted
def overlook_a_tie(patch):
    _misjudge(patch, after=lambda found: np.where(found == recent.UNORDERED, recent.NEW, found))


@planted
def take_two_directions_for_one_record(patch):
    _misjudge(patch, before=lambda run: run._replace(events=run.events.without_bits(DIRECTED)))


@planted
def break_no_tie_by_the_timestamp(patch):
    def add(self, run, add=Merge.add):
        run.arrivals["stamp"] = run.arrivals["offset"]
        add(self, run)

    patch(Merge, "add", add)


@planted
def overlook_late_events(patch):
    patch(Merge, "__init__", lambda self, _, init=Merge.__init__: init(self))


@planted
def accept_every_gap(patch):
    patch(GapPolicy, "warning", lambda _, code, cause: CountWarning(code, text=cause))


@planted
def forget_the_known_groups_at_a_takeover(patch):
    def init(self, context, watch, publisher, init=Alerting.__init__):
        watch.decider.load = lambda *_: None
        init(self, context, watch, publisher)

    patch(Alerting, "__init__", init)


@planted
def resume_before_the_saved_offsets(patch):
    def resume(context, stored, resume=service.resume):
        state = resume(context, stored)
        state.position.offsets[0] = max(state.position.offsets[0] - 3, 0)
        return state

    patch(service, "resume", resume)


@planted
def trust_every_clock(patch):
    def apply(self, events, apply=WitnessSampler._apply):
        for at in range(events.size):
            self._sample.clock["kept_steps"] = 0  # So no step can be contested.
            apply(self, events.take(slice(at, at + 1)))

    patch(WitnessSampler, "_run", apply)
    patch(reporter, "AHEAD_MS", 2**60)


@planted
def end_a_warning_after_any_events(patch):
    def follow(self, *_):
        for warning in self._ended_by_window().values():
            warning.is_open, warning.at_ms = False, lasting_warnings.NEVER

    patch(lasting_warnings.LastingWarnings, "find_successors", follow)


@planted
def check_tombstones_only_at_a_restart(patch):
    def expired(self, offsets, skips, expired=Compaction._may_have_expired):
        return self._is_resuming and expired(self, offsets, skips)

    patch(Compaction, "_may_have_expired", expired)


@planted
def trust_any_key(patch):
    patch(Decoder, "keys_fit", lambda *_: True)


# CI plants these, because the first few seeds find them.
QUICKLY_FOUND = [
    leave_recent_records_out_of_a_restore,
    leave_waiting_events_out_of_a_restore,
    wait_for_no_unread_partition,
    wait_for_no_relay,
    read_uncommitted_messages,
    count_a_retried_event,
    resume_before_the_saved_offsets,
    trust_every_clock,
    end_a_warning_after_any_events,
    trust_any_key,
]
_SLOW, _LONG = [pytest.mark.slow], [pytest.mark.long, pytest.mark.timeout(3000)]


@pytest.mark.parametrize(
    "fault",
    [pytest.param(each, marks=_SLOW if each in QUICKLY_FOUND else _LONG) for each in FAULTS],
)
def test_it_finds_a_fault_that_is_put_into_the_code(monkeypatch, fault):
    def finds(seed):
        with monkeypatch.context() as patches:
            fault(patches.setattr)
            try:
                simulate(seed)
            except AssertionError as error:
                assert isinstance(error.__cause__, AssertionError), "the fault only broke the code"
                print(f"{fault.__name__}: at seed {seed}, {error.__cause__}")
                return True

    simulate(next(filter(finds, range(10_000))))  # Without the fault, it passes.
