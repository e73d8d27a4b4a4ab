"""CPU time per event of a worker alone, of a relay, and of a worker behind relays.

Each is the real program on real servers. It reads a first part of the stream, which takes its start
and its compiling out of the figure; then it is paused while the rest is put in place, and measured
while it reads that. The time is user plus system, of all its threads.
"""

import statistics
from collections.abc import Callable
from pathlib import Path

import click
import psutil
from confluent_kafka import Producer

from benchmarks.data import STREAMS, data_option, stream
from consumer.decode.native import encode
from consumer.kafka.keys import edge_keys, edge_partitions
from sketch.algorithms import ALGORITHMS
from sketch.graph.events import Events
from tests.support.cli import Process, Triest
from tests.support.deployment import metrics
from tests.support.kafka import ApacheKafka
from tests.support.redis_server import RedisServer
from tests.support.system import free_port, wait_for

PARTITIONS = 8
WARM_UP_EVENTS = 50_000
# Paused for longer than these, a program would lose its place.
PATIENT_RELAY = ("-X", "session.timeout.ms=1800000", "-X", "max.poll.interval.ms=1800000")
PATIENT_WORKER = ("--lease", "30m")


class Subject:
    def __init__(self, triest: Triest, *arguments: object) -> None:
        self._port = free_port()
        self.process: Process = triest.spawn(*arguments, "--http-port", self._port)

    def read_to(self, events: int) -> tuple[float, float]:
        """Run it until it has read `events`. Returns the CPU seconds of all, and of main."""
        self.process.thaw()

        def done() -> bool:
            assert self.process.returncode is None, str(self.process)
            return metrics(self._port).get("triest_events_total", 0) >= events

        wait_for(done, lambda: f"{events} events from {self.process}", timeout=900, interval=0.2)
        self.process.freeze()
        process = psutil.Process(self.process.pid)
        main = min(process.threads(), key=lambda thread: thread.id != process.pid)
        return sum(process.cpu_times()[:2]), main.user_time + main.system_time


def sender(kafka: ApacheKafka, events: Events) -> Callable[[str, slice], None]:
    """Sends part of `events` to a topic as `triest publish` does: one keyed message each."""
    columns = (
        list(map(encode, events.rows())),
        edge_keys(events),
        edge_partitions(events, PARTITIONS).tolist(),
    )
    producer = Producer(kafka.config(enable_idempotence=True, queue_buffering_max_messages=0))

    def send(topic: str, part: slice) -> None:
        for message in zip(*(column[part] for column in columns), strict=True):
            producer.produce(topic, *message)
        assert producer.flush(600) == 0

    return send


@click.command()
@data_option
@click.option("--stream", "name", type=click.Choice(list(STREAMS)), default="large-churn")
@click.option("--algorithm", type=click.Choice(ALGORITHMS), default="fd")
@click.option("--sample-size", "sizes", type=int, multiple=True, default=(40_000, 1_000_000))
@click.option("--runs", type=click.IntRange(1), default=3)
def main(folder: Path, name: str, algorithm: str, sizes: tuple[int, ...], runs: int) -> None:
    """Print the median CPU cost of each stage, as a Markdown table."""
    events = stream(folder, name)
    costs: dict[str, list[tuple[float, float]]] = {}
    with ApacheKafka(tuned=False) as kafka, RedisServer() as redis:
        send = sender(kafka, events)
        for _ in range(runs):
            single, packed = kafka.topic(PARTITIONS), kafka.topic(PARTITIONS)
            with Triest() as triest:
                brokers = "--brokers", kafka.brokers
                relay = "relay", *brokers, "--topic", single, "--to", packed, *PATIENT_RELAY
                worker = "run", *brokers, "--redis-url", redis.url, "--algorithm", algorithm
                stages = {"Relay": relay} | {
                    f"Worker on {kind} messages, sample of {size:,}": (
                        *worker,
                        *PATIENT_WORKER,
                        *("--topic", topic, "--name", f"{topic}-{size}", "--sample-size", size),
                    )
                    for size in sizes
                    for kind, topic in (("single", single), ("packed", packed))
                }
                subjects = {stage: Subject(triest, *words) for stage, words in stages.items()}
                send(single, slice(WARM_UP_EVENTS))
                before = [subject.read_to(WARM_UP_EVENTS) for subject in subjects.values()]
                send(single, slice(WARM_UP_EVENTS, None))
                for (stage, subject), start in zip(subjects.items(), before, strict=True):
                    end = subject.read_to(events.size)
                    costs.setdefault(stage, []).append((end[0] - start[0], end[1] - start[1]))

    measured = events.size - WARM_UP_EVENTS
    click.echo(f"{name}, {measured:,} events, {algorithm}, median of {runs} runs\n")
    click.echo("| Stage | CPU, µs an event | Range | Its main thread, µs | Events a CPU second |")
    click.echo("| --- | --: | --: | --: | --: |")
    for stage, seconds in costs.items():
        whole, main_thread = ([1e6 * s / measured for s in c] for c in zip(*seconds, strict=True))
        cost = statistics.median(whole)
        click.echo(
            f"| {stage} | {cost:.2f} | {min(whole):.2f}–{max(whole):.2f} "
            f"| {statistics.median(main_thread):.2f} | {round(1e6 / cost, -4):,.0f} |"
        )


if __name__ == "__main__":
    main()
