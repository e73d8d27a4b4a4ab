"""One run from a seed: a stream with faults, then one without, and every publication checked."""

import itertools
import json
import random
from unittest import mock

from consumer.runtime.errors import Stop
from consumer.runtime.logs import log as logger
from consumer.worker.progress import RELAY_WAIT_SECONDS
from tests.simulator.fingerprint import fingerprint
from tests.simulator.judge import CRAMPED, LONGEST_BURST, ROOMY, Judge
from tests.simulator.log import Clock, Crash, Log, Transaction
from tests.simulator.plan import TOMBSTONES_KEPT_MS, WINDOW_MS, Plan
from tests.simulator.processes import GROUP, OUTPUT, RelayProcess, WorkerProcess
from tests.simulator.producers import INPUT, RING_SIZE, Producers
from tests.simulator.store import LEASE_SECONDS, Store

FAULTY_ROUNDS, MOST_RINGS = 14, 3
TURN_SECONDS, BURST_SECONDS = 0.3, 0.04  # Five of the second fit the grace.

_TRACED = ("events", "triangles", "edges", "exact", "lag", "window_end", "warning_codes")


def simulate(seed, trace=lambda *_, **__: None):
    """Raises AssertionError, with the seed and its plan. Returns every publication."""
    random.seed(seed)  # For the waits before a retry.
    with mock.patch.object(logger, "disabled", True):
        simulation = Simulation(random.Random(seed), trace)
        try:
            simulation.run()
        except Exception as error:
            raise AssertionError(f"seed {seed}: {error!r} under {simulation.plan}") from error
    return simulation.publications


class Simulation:
    def __init__(self, draw, trace):
        self.plan = plan = Plan.drawn(draw)
        self.publications = []
        self._draw, self._clock, self._trace = draw, Clock(), trace
        self._log, self._store = Log(draw, self._clock), Store("n", self._clock, self._published)
        compacted = {"cleanup.policy": "compact", "delete.retention.ms": str(TOMBSTONES_KEPT_MS)}
        self._log.create(INPUT, plan.partitions, compacted if plan.compaction else {})
        self._log.create(OUTPUT, plan.relayed_partitions)
        self._counted = self._log.topics[OUTPUT if plan.relays else INPUT]
        self._producers = Producers(plan, self._log, draw, self._clock)
        self._judge = Judge(plan, self._producers, self._clock)
        self._names = ["worker", *["standby"] * plan.has_standby, *range(plan.relays)]
        self._processes, self._paused, self._numbers = {}, {}, itertools.count()
        self._sample_size, self._accepts_gaps, self._backup = ROOMY, plan.accepts_gaps, None
        self._rings = self._wrong_clocks = 0
        self._saved = {}  # What the state was at each checkpoint, if it was seen then.
        self._relayed_at = {}  # Each input partition's offset, and since when it has been behind.

    def run(self):
        plan, draw = self.plan, self._draw
        starts = {name: draw.choice([0, 0, 3, 7, 12]) for name in self._names}
        for number in range(FAULTY_ROUNDS):
            for name in [name for name, at in starts.items() if at == number]:
                self._start(name)
            self._burst(draw.randint(0, 9))
            if plan.faults and draw.random() < 0.4:
                self._trace(fault := draw.choice(plan.faults))
                getattr(self, f"_{fault}")()
            if plan.compaction and draw.random() < 0.5:
                self._compact()
            self._paused = {name: left - 1 for name, left in self._paused.items() if left}
            self._settle() if draw.random() < 0.25 else self._turns(draw.randint(0, 3))
        self._recover()
        for process in self._processes.values():
            process.end(cleanly=False)

    def _recover(self):
        """Once the faults have left the window, the count is exact."""
        self._paused = {}
        if self._sample_size < ROOMY and self.plan.window:
            self._resize()
        self._settle()
        for count in [25] * 12 + [1] * 300 if self.plan.window else ():
            if self.publications[-1]["exact"]:
                break
            self._send(count)
            self._settle()
        codes = self.publications[-1]["warning_codes"]
        assert self.publications[-1]["exact"] or not self.plan.window, f"{codes} never ends"
        self._send(10)
        self._settle()

    def _send(self, count, **how):
        for _ in range(count):
            self._producers.change()
        self._trace(*self._producers.meant[len(self._producers.meant) - count :], how, sep="\n")
        self._producers.flush(**how)

    def _burst(self, count):
        """As in a replay, the partitions get their shares one after another, just apart."""
        draw, producers, before = self._draw, self._producers, len(self._producers.meant)
        for _ in range(count):
            producers.change()
            if self.plan.has_rings and self._rings < MOST_RINGS and draw.random() < 0.05:
                self._rings += 1
                producers.clique(RING_SIZE)
                self._clock.sleep(draw.choice([0, 1.5 * WINDOW_MS / 1000]))
        self._trace(*producers.meant[before:], sep="\n")
        partitions = range(len(self._log.topics[INPUT]))
        for partition in draw.sample(partitions, len(partitions)):
            producers.flush(partition)
            if not self.plan.relays and draw.random() < 0.5:
                self._turn(BURST_SECONDS / (1 + self.plan.has_standby))

    # The processes.

    def _start(self, name):
        self._trace("start", name)
        plan, log, accepts = self.plan, self._log, self._accepts_gaps
        if isinstance(name, str):
            self._processes[name] = WorkerProcess(
                plan, log, self._store, self._sample_size, accepts
            )
        else:
            self._processes[name] = RelayProcess(plan, log, f"r{next(self._numbers)}", accepts)

    def _restart(self, name, cleanly):
        process, saved_id = self._processes[name], self._store.checkpoint_id
        process.end(cleanly)
        if isinstance(process, WorkerProcess):
            self._note_checkpoint(process, saved_id)
        self._start(name)

    def _workers(self):
        return {name: each for name, each in self._processes.items() if isinstance(name, str)}

    def _turns(self, count):
        for _ in range(count):
            self._turn(TURN_SECONDS)

    def _turn(self, seconds, looks=False):
        """`looks` says that the threads which watch the topics have their turn first."""
        for name, process in self._workers().items():
            if name not in self._paused:
                process.lease.renew()
        for name in [name for name in self._processes if name not in self._paused]:
            process = self._processes[name]
            self._clock.sleep(seconds)
            self._note_harm()
            if looks or self._draw.random() < 0.3:
                process.watcher.refresh()
            try:
                self._work(process) if isinstance(name, str) else process.step()
            except Crash:
                self._restart(name, cleanly=False)
            except Stop as error:
                self._trace("stop", name, error)
                is_compacted = "Compaction" in str(error) and self.plan.compaction == "end"
                assert "--accept-gap" in str(error), error
                assert self._judge.may_have_lost or is_compacted, error
                assert not self._accepts_gaps, error
                self._accepts_gaps = True
                for each in list(self._processes):
                    self._restart(each, cleanly=False)
        for name, transaction in list(self._log.transactions.items()):
            if transaction.partitions and self._clock.now_ms() > transaction.ends_at_ms:
                self._log.transactions.pop(name).end(transaction.commits)

    def _work(self, process):
        saved_id = self._store.checkpoint_id
        if not process.worker:
            has_head = not any(partition.start for partition in self._counted)
            is_whole = has_head and self.plan.start in (None, "earliest")
            self._judge.may_have_lost |= not (saved_id or is_whole)
            process.take_over()
            if process.worker and process.lease.disturbed and saved_id in self._saved:
                self._check_restore(process.worker.state, self._saved[saved_id])
            self._note_harm()
        if process.worker:
            process.step()
            self._note_checkpoint(process, saved_id)

    def _note_checkpoint(self, process, id_before):
        if self._store.checkpoint_id != id_before and not process.worker.state.trailing.runs:
            state = process.worker.state
            self._saved[self._store.checkpoint_id] = state.settings, fingerprint(state)

    def _check_restore(self, state, saved):
        if saved[0] == state.settings:
            differing = [key for key, value in fingerprint(state).items() if value != saved[1][key]]
            assert not differing, f"the restore has changed {differing}"

    def _note_harm(self):
        """Whether a reader needs messages that have gone, or has kept others waiting too long."""
        judge, log, now = self._judge, self._log, self._clock.monotonic()
        for process in self._workers().values():
            offsets = process.worker.state.position.offsets if process.worker else None
            for partition, at in zip(self._counted, [*(offsets or ()), *[0] * 5], strict=False):
                judge.may_have_lost |= offsets is not None and at < partition.start
        for number, partition in enumerate(log.topics[INPUT] if self.plan.relays else ()):
            place = log.committed.get((GROUP, number))
            at = max(place.offset, json.loads(place.metadata)["read"]) if place else 0
            judge.may_have_lost |= (place.offset if place else 0) < partition.start
            judge.may_have_lost |= self.plan.relay_start != "earliest"
            if at >= partition.end or self._relayed_at.get(number, (None,))[0] != at:
                self._relayed_at[number] = None if at >= partition.end else at, now
            if now > self._relayed_at[number][1] + RELAY_WAIT_SECONDS - 1:
                judge.held_back()
        if any(each.open_from for each in (*log.topics[INPUT], *log.topics[OUTPUT])):
            judge.held_back()

    # The checks.

    def _published(self, fields):
        self.publications.append(fields)
        self._trace({key: fields.get(key) for key in _TRACED}, self._clock.now_ms())
        assert self._accepts_gaps or "retention_gap" not in fields["warning_codes"], "it went on"
        self._judge.on_the_way(fields)

    def _settle(self):
        """The producers pause, and everything is read."""
        if self._paused or len(self._processes) < len(self._names):
            return
        for turn in range(500):
            count = len(self.publications)
            self._turn(TURN_SECONDS if turn < 8 else 2, looks=True)
            if len(self.publications) > count and self._has_read_all():
                break
        else:  # A relay that has met nothing but rejects warns, and waits for a good message.
            assert self.plan.relays and "reject" in self.plan.faults, "reading has stalled"
            return
        for _ in range(3 if self.plan.has_rings or "reject" in self.plan.faults else 1):
            self._turn(3, looks=True)  # Alerts wait a second, and a relay's report of rejects five.
        while self.publications[-1]["lag"]:
            self._turn(TURN_SECONDS, looks=True)
        self._judge.at_a_pause(self.publications[-1], self._store.alerts)

    def _has_read_all(self):
        for number, partition in enumerate(self._log.topics[INPUT] if self.plan.relays else ()):
            place = self._log.committed.get((GROUP, number))
            note = json.loads(place.metadata) if place else {}
            is_reported = note.get("read", 0) >= partition.end and note.get("reported", 0) > 0
            if not place or (place.offset < partition.end and not is_reported):
                return False
        ends = [partition.end for partition in self._counted]
        active = (each for each in self._workers().values() if each.lease is self._store.holder)
        offsets = [each.worker.state.position.offsets for each in active if each.worker]
        return offsets == [ends] and not self.publications[-1]["lag"]

    # The faults.

    def _crash(self):
        if self.plan.relays and self._draw.random() < 0.3:
            self._log.crash_in_commit = True
        elif self._processes:
            self._log.crash_in_commit = False
            self._restart(self._draw.choice([*self._processes]), self._draw.random() < 0.5)

    def _restore(self):
        if self._backup:
            self._sample_size = min(self._sample_size, self._backup[1])
            for name in self._workers():
                self._restart(name, cleanly=False)
            self._store.restore(self._backup[0])
            self._judge.is_late |= self._judge.was_late
        self._backup = self._store.backup(), self._sample_size

    def _resize(self):
        can_grow = self._sample_size < ROOMY and self.plan.window
        self._sample_size, self._judge.was_cramped = ROOMY if can_grow else CRAMPED, True
        for name in self._workers():
            self._restart(name, cleanly=True)

    def _pause(self):
        self._paused[self._draw.choice(self._names)] = self._draw.randint(1, 8)
        self._clock.sleep(LEASE_SECONDS)

    def _lull(self):
        self._clock.sleep(self._draw.uniform(0.2, 3) * WINDOW_MS / 1000)

    def _retention(self):
        topic = self._draw.choice([INPUT, INPUT, OUTPUT] if self.plan.relays else [INPUT])
        partition = self._draw.choice(self._log.topics[topic])
        end = partition.stable_end
        partition.delete_before(self._draw.choice([end, self._draw.randint(0, end)]))

    def _compact(self):
        for partition in self._log.topics[INPUT]:
            removed = partition.compact(TOMBSTONES_KEPT_MS, self._clock.now_ms())
            may_matter = (self.plan.compaction == "end" or each.value is None for each in removed)
            self._judge.may_have_lost |= any(may_matter)

    def _reject(self):
        self._judge.may_have_lost = True
        self._send(self._draw.randint(1, 2), damaged=True)

    def _grow(self):
        """A reader takes a while to hear of it."""
        self._judge.held_back()
        self._log.grow(INPUT, min(len(self._log.topics[INPUT]) + self._draw.randint(1, 2), 5))

    def _delay(self):
        self._judge.held_back()
        for _ in range(self._draw.randint(3, 20)):
            self._producers.change()
        late = self._draw.randrange(count := len(self._log.topics[INPUT]))
        for partition in {*range(count)} - {late}:
            self._producers.flush(partition)
        self._turns(6)
        self._producers.flush()

    def _wrong_clock(self):
        """They stay a minority: twice as many right ones come before."""
        if self._wrong_clocks < 6:
            count = self._draw.randint(1, LONGEST_BURST)
            self._wrong_clocks += count
            self._judge.has_wrong_clocks = True
            self._send(2 * count)
            self._producers.clique(3, count, self.plan.wrong_by_ms)
            self._producers.flush()

    def _transaction(self):
        if "producer" not in self._log.transactions:
            transaction = Transaction(self._clock.now_ms() + 75_000, commits=True)
            self._log.transactions["producer"] = transaction
            self._send(1, transaction=transaction)

    def _abort(self):
        transaction = Transaction()
        for _ in range(self._draw.randint(1, 3)):
            self._producers.unmeant()
        self._producers.flush(transaction=transaction)
        transaction.end(commit=False)

    def _retry(self):
        self._producers.retry()
        self._producers.flush()
