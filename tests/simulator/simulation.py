"""One run from a seed: a stream with faults, then one without, and every publication checked."""

import contextlib
import json
import random
import threading
import time
from unittest import mock

from consumer.alerts.watch import AlertWatch
from consumer.formats.packed import unpack
from consumer.runtime.logs import log as logger
from tests.simulator.log import Crash, Log, Transaction, now_ms
from tests.simulator.plan import TOMBSTONES_KEPT_MS, WINDOW_MS, Plan
from tests.simulator.processes import OUTPUT, RelayProcess, WorkerProcess
from tests.simulator.producers import INPUT, Producers
from tests.simulator.store import Store
from tests.simulator.truth import true_counts

ROOMY, CRAMPED = 100, 8  # Sample sizes.
FAULTY_ROUNDS, LONGEST_BURST = 14, 3


class Clock:
    def __init__(self):
        self.seconds = 1_800_000_000.0

    def sleep(self, seconds):
        self.seconds += seconds

    @contextlib.contextmanager
    def installed(self):
        really, own = time.sleep, threading.get_ident()

        def now():
            return self.seconds

        def sleep(seconds):
            """A thread that another test has left must not move this clock."""
            (self.sleep if threading.get_ident() == own else really)(seconds)

        clocks = {"monotonic": now, "thread_time": now, "sleep": sleep}
        with (
            mock.patch.multiple(time, time_ns=lambda: round(self.seconds * 1000) * 10**6, **clocks),
            mock.patch.object(AlertWatch.__init__, "__defaults__", (None, now)),
        ):
            yield self


def simulate(seed, trace=lambda *_: None):
    """Raises AssertionError, with the seed and its plan. Returns every publication."""
    random.seed(seed)  # For the waits before a retry.
    with Clock().installed() as clock, mock.patch.object(logger, "disabled", True):
        simulation = Simulation(random.Random(seed), clock, trace)
        try:
            simulation.run()
        except Exception as error:
            raise AssertionError(f"seed {seed}: {error!r} under {simulation.plan}") from error
    return simulation.publications


class Simulation:
    def __init__(self, draw, clock, trace):
        self.plan = plan = Plan.drawn(draw)
        self.publications = []
        self._draw, self._clock, self._trace = draw, clock, trace
        self._log, self._store = Log(draw), Store("n", self._check)
        compacted = {"cleanup.policy": "compact", "delete.retention.ms": str(TOMBSTONES_KEPT_MS)}
        self._log.create(INPUT, plan.partitions, compacted if plan.compaction else {})
        self._log.create(OUTPUT, plan.relayed_partitions)
        self._producers = Producers(plan, self._log, draw, clock)
        self._worker, self._relays, self._paused = None, {}, {}
        self._sample_size, self._backup, self._is_settled = ROOMY, None, False
        self._wrong_clocks = 0
        self._counted = {}  # The events of each record that the worker may have read.

    def run(self):
        plan, draw = self.plan, self._draw
        starts = {name: draw.choice([0, 0, 3, 7, 12]) for name in ("worker", *range(plan.relays))}
        for number in range(FAULTY_ROUNDS):
            for name in [name for name, at in starts.items() if at == number]:
                self._start(name)
            self._send(draw.randint(0, 9))
            if plan.faults and draw.random() < 0.4:
                self._trace(fault := draw.choice(plan.faults))
                getattr(self, f"_{fault}")()
            if plan.compaction and draw.random() < 0.5:
                for partition in self._log.topics[INPUT]:
                    partition.compact(TOMBSTONES_KEPT_MS)
            self._paused = {name: left - 1 for name, left in self._paused.items() if left}
            self._settle() if draw.random() < 0.25 else self._turns(draw.randint(0, 3))
        self._recover()

    def _recover(self):
        """Once the faults have left the window, the count is exact."""
        self._paused = {}
        if self._sample_size < ROOMY and self.plan.algorithm == "witness":
            self._resize()
        self._settle()
        # A burst is a fault too, where a relay's input partitions share an output partition.
        for count in () if self.plan.may_doubt_for_ever else [25] * 12 + [1] * 300:
            if self.publications[-1]["exact"]:
                break
            self._send(count)
            self._settle()
        codes = self.publications[-1]["warning_codes"]
        assert self.publications[-1]["exact"] or self.plan.may_doubt_for_ever, codes
        self._send(10)
        self._settle()
        for process in self._processes().values():
            process.end(cleanly=False)

    def _send(self, count, **how):
        for _ in range(count):
            self._trace(*self._producers.send(**how), how)

    def _processes(self):
        return {**self._relays, **({"worker": self._worker} if self._worker else {})}

    def _start(self, name):
        self._trace("start", name)
        if name == "worker":
            self._worker = WorkerProcess(self.plan, self._log, self._store, self._sample_size)
        else:
            self._relays[name] = RelayProcess(self.plan, self._log, f"relay-{now_ms()}-{name}")

    def _turns(self, count, looks=False):
        for _ in range(count):
            for name, process in self._processes().items():
                if name not in self._paused:
                    self._clock.sleep(0.3)
                    try:
                        process.step(looks or self._draw.random() < 0.3)
                    except Crash:
                        self._restart(name, cleanly=False)
        for name, transaction in list(self._log.transactions.items()):
            if transaction.partitions and now_ms() > transaction.began_ms + 15_000:
                self._log.transactions.pop(name).end(commit=name == "producer")

    def _settle(self):
        """Let everything be read. Then the count is that of all that was meant."""
        if self._paused or len(self._processes()) <= self.plan.relays:
            return
        for _ in range(500):
            self._turns(1, looks=True)
            if not self._has_unread():
                break
        else:  # A relay that has met nothing but rejects warns, and waits for a good message.
            waits = any(each._relay._guard.warning() for each in self._relays.values())
            assert waits, "reading has stalled"
            return
        self._is_settled = True
        self._clock.sleep(0.3)
        self._worker.step(looks=True)
        self._is_settled = False

    def _has_unread(self):
        log, state = self._log, self._worker.state
        for number, partition in enumerate(log.topics[INPUT] if self.plan.relays else ()):
            place = log.committed.get(("relays", number))
            note = json.loads(place.metadata) if place else {}
            is_reported = note.get("read", 0) >= partition.end and note.get("reported", 0) > 0
            if not place or (place.offset < partition.end and not is_reported):
                return True
        relays = [process._relay for process in self._relays.values()]
        if any(relay._withheld.faults or relay._pending.rejected for relay in relays):
            return True
        ends = [partition.end for partition in log.topics[self._worker.topic]]
        return state.position.offsets != ends or state.merge.size

    def _check(self, fields):
        self.publications.append(fields)
        self._trace({key: fields.get(key) for key in _TRACED}, now_ms())
        if not fields["exact"]:
            assert fields["warning"] or fields["low"] < fields["high"], "no reason is given"
            return
        plan, end = self.plan, fields.get("window_end")
        # A late start may begin at a burst from a wrong clock, which nothing contradicts yet.
        if plan.window == "time" and plan.skew_ms == 0 and fields["events"] > LONGEST_BURST:
            assert end <= now_ms() + WINDOW_MS / 16, "a wrong clock has moved the window"
        # Until the end of a compacted topic is reached, there is no graph that it stands for.
        if self._is_settled or not plan.compaction:
            events = self._producers.meant if self._is_settled else self._reached()
            found = fields["triangles"], fields["edges"]
            truths = true_counts(events, plan.window, end)
            assert found in truths, f"{found} is not {next(true_counts(events, plan.window, end))}"

    def _reached(self):
        """All that was meant, in each partition, up to the last event that has been counted."""
        state, last = self._worker.state, {}
        for number, offset in enumerate(state.position.offsets):
            read = [e for at, own in self._records(number).items() if at < offset for e in own]
            for event in read[: len(read) - state.merge.waiting.get(number, 0)]:
                last[event.partition] = event.number
        return [e for e in self._producers.meant if e.number <= last.get(e.partition, -1)]

    def _records(self, number):
        """The events that the worker can have had from each offset of one of its partitions."""
        known = self._counted.setdefault(number, {})
        by_time = {event.time: event for event in self._producers.meant}
        for record in self._log.served.get((self._worker.topic, number), {}).values():
            if record.offset not in known:
                if self.plan.relays:
                    events = [by_time[time] for time in unpack(record.value).time.tolist()]
                else:
                    events = self._producers.written[number, record.offset]
                known[record.offset] = events
        return dict(sorted(known.items()))

    # The faults.

    def _restart(self, name, cleanly):
        self._processes()[name].end(cleanly)
        self._start(name)

    def _crash(self):
        if self._relays and self._draw.random() < 0.3:
            self._log.crash_in_commit = True
        elif processes := list(self._processes()):
            self._log.crash_in_commit = False
            self._restart(self._draw.choice(processes), cleanly=self._draw.random() < 0.5)

    def _restore(self):
        if self._worker and self._backup:
            self._worker.end(cleanly=False)
            self._store.restore(self._backup[0])
            self._sample_size = min(self._sample_size, self._backup[1])
            self._start("worker")
        self._backup = self._store.backup(), self._sample_size

    def _resize(self):
        can_grow = self._sample_size < ROOMY and self.plan.algorithm == "witness"
        self._sample_size = ROOMY if can_grow else CRAMPED
        if self._worker:
            self._restart("worker", cleanly=True)

    def _pause(self):
        self._paused[self._draw.choice(["worker", *self._relays])] = self._draw.randint(1, 8)

    def _lull(self):
        self._clock.sleep(self._draw.uniform(0.2, 3) * WINDOW_MS / 1000)

    def _retention(self):
        topic = self._draw.choice([INPUT, INPUT, OUTPUT] if self.plan.relays else [INPUT])
        partition = self._draw.choice(self._log.topics[topic])
        end = partition.stable_end
        partition.delete_before(self._draw.choice([end, self._draw.randint(0, end)]))

    def _reject(self):
        self._send(self._draw.randint(1, 2), damaged=True)

    def _grow(self):
        self._log.grow(INPUT, min(len(self._log.topics[INPUT]) + self._draw.randint(1, 2), 5))

    def _misroute(self):
        self._send(self._draw.randint(1, 3), misrouted=True)

    def _wrong_clock(self):
        """They stay a minority: twice as many right ones come before."""
        if self._wrong_clocks < 6:
            count = self._draw.randint(1, LONGEST_BURST)
            self._wrong_clocks += count
            self._send(2 * count)
            self._send(count, wrong_ms=self.plan.wrong_by_ms)

    def _transaction(self):
        if "producer" not in self._log.transactions:
            self._log.transactions["producer"] = transaction = Transaction()
            self._send(1, transaction=transaction)
            transaction.began_ms += 60_000


_TRACED = ("events", "triangles", "edges", "exact", "lag", "window_end", "warning_codes")
