"""Runs the demo: two real workers on one topic, of which one samples and one keeps every edge.

The next message goes out only when both have counted the last. So their figures describe the same
graph, and the built-in broker never drops what they have yet to read.
"""

import contextlib
import dataclasses
import itertools
import math
import shlex
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import click
from confluent_kafka import Producer

from consumer.dashboard.server import serving
from consumer.demo.children import killed_with_demo, worker
from consumer.demo.screen import EXACT_TOP, Screen, open_screen
from consumer.demo.servers import embedded_kafka, embedded_redis
from consumer.demo.social import STEP_S
from consumer.demo.steps import Step
from consumer.kafka.config import KafkaConfig
from consumer.runtime import report
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.signals import StopFlag, stop_on_signals
from consumer.store.connection import Redis
from consumer.store.reader import Results, ResultsReader
from sketch.algorithms import most_general
from sketch.settings import Settings

TOPIC = NAME = "demo"
EXACT_NAME = "demo-exact"

_POLL_S = 0.03
_PROGRESS_EVERY_S = 4
_START_TIMEOUT_S = 600
_STEP_TIMEOUT_S = 120


class _Interrupted(Exception):
    """The user has asked to stop."""


def run_demo(
    settings: Settings,
    choices: Mapping[str, object],
    steps: Iterator[Step],
    exact_size: int,
    duration_s: float | None,
) -> None:
    """`choices` are more options for the worker that samples."""
    # A file that cannot be read is reported before anything starts.
    steps = itertools.chain(list(itertools.islice(steps, 1)), steps)
    with stop_on_signals() as stop, contextlib.ExitStack() as stack:
        try:
            player = _set_up(stack, settings, choices, exact_size, stop)
            player.play(steps, stack.enter_context(open_screen()), duration_s or math.inf)
        except (_Interrupted, Retry, Stop):
            # Ctrl-C reaches the servers and the workers too, so their ending is then no failure.
            if not stop.is_set:
                raise


def _set_up(
    stack: contextlib.ExitStack,
    settings: Settings,
    choices: Mapping[str, object],
    exact_size: int,
    stop: StopFlag,
) -> "_Player":
    url = stack.enter_context(embedded_redis())
    server = stack.enter_context(contextlib.closing(Redis(url)))
    with server.client() as client:
        stack.enter_context(killed_with_demo(client.info("server")["process_id"]))
    brokers = stack.enter_context(embedded_kafka(TOPIC))
    producer = KafkaConfig(brokers).client(Producer, {"linger.ms": 0})
    stack.callback(producer.close)
    reader = ResultsReader(server)
    page = stack.enter_context(serving(reader, "127.0.0.1", 0))

    algorithm = most_general(settings.multigraph)
    exact = dataclasses.replace(settings, algorithm=algorithm, sample_size=exact_size)
    common = {
        "brokers": brokers,
        "topic": TOPIC,
        "redis_url": url,
        "publish_interval": STEP_S,
    }
    # Show the path that the program was started by, since `make demo` does not put it on the PATH.
    program = shlex.quote(sys.argv[0]) if Path(sys.argv[0]).name == "triest" else "triest"
    rows = [
        ("Dashboard", f"{page}?name={NAME}"),
        ("Kafka", f"{brokers}, topic {TOPIC}"),
        ("Redis", url),
        ("Publish", f"echo 'ann bo' | {program} publish - --brokers {brokers} --topic {TOPIC}"),
        ("Read", f"{program} status --redis-url {url} --name {NAME}"),
    ]
    click.echo(report.labelled(rows) + "\n")
    click.echo("Starting the workers. Ctrl-C stops.", err=True)
    player = _Player(producer, reader, stop)
    # One after the other, so that the second finds in the cache what the first has compiled.
    sampling_worker = worker(settings, name=NAME, publish_vertices=True, **choices, **common)
    player.add_worker(NAME, stack.enter_context(sampling_worker))
    exact_worker = worker(exact, name=EXACT_NAME, top=EXACT_TOP, **common)
    player.add_worker(EXACT_NAME, stack.enter_context(exact_worker))
    return player


@dataclasses.dataclass
class _Player:
    """Sends each step to the topic, and waits until every worker has counted it."""

    producer: Producer
    reader: ResultsReader
    stop: StopFlag
    checks: dict[str, Callable[[], None]] = dataclasses.field(default_factory=dict)
    latest: list[Results] = dataclasses.field(default_factory=list)

    def add_worker(self, name: str, check: Callable[[], None]) -> None:
        """Wait until the worker of that name publishes. `check` raises Stop if it has ended."""
        self.checks[name] = check
        self._wait(lambda _: True, _START_TIMEOUT_S)

    def play(self, steps: Iterator[Step], screen: Screen, duration_s: float) -> None:
        end = time.monotonic() + duration_s
        idle = Step("The stream has ended; publish more if you like", b"", 0, STEP_S)
        for step in itertools.chain(steps, itertools.repeat(idle)):
            due = min(time.monotonic() + step.pause_s, end)
            screen.show(step, *self._send(step))
            self.stop.sleep(due - time.monotonic())
            if time.monotonic() >= end:
                return

    def _send(self, step: Step) -> list[Results]:
        # Add to each worker's own total, because that includes any events that the user sent.
        goals = [results.fields["events"] + step.events for results in self.latest]
        if step.message:
            # One partition keeps the order of events, on which a window's count depends.
            self.producer.produce(TOPIC, step.message, partition=0)
            self.producer.poll(0)

        def counted(latest: list[Results]) -> bool:
            return all(r.fields["events"] >= goal for r, goal in zip(latest, goals, strict=True))

        self._wait(counted, _STEP_TIMEOUT_S)
        return self.latest

    def _wait(self, done: Callable[[list[Results]], bool], timeout_s: float) -> None:
        deadline, progress_due = (
            time.monotonic() + wait for wait in (timeout_s, _PROGRESS_EVERY_S)
        )
        while not self.stop.is_set:
            for check in self.checks.values():
                check()
            self.latest = [r for name in self.checks if (r := self.reader.results(name))]
            if len(self.latest) == len(self.checks) and done(self.latest):
                return
            if time.monotonic() > progress_due:
                progress_due += _PROGRESS_EVERY_S
                for progress in filter(None, map(self.reader.starting, self.checks)):
                    click.echo(progress, err=True)
            if time.monotonic() > deadline:
                rejects = self.reader.rejects(NAME, 1)
                raise Stop(
                    f"The demo's workers have not caught up in {timeout_s} s. "
                    + (f"Last reject: {rejects[0].values['reason']}" if rejects else "Try again.")
                )
            self.stop.sleep(_POLL_S)
        raise _Interrupted
