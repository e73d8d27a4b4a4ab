"""`exact` is 1 only for the true count, whatever was sent, straight or through a relay.

TRIEST_MIXES sets the number of random mixes (the long run is 500).
"""

import collections
import itertools
import json
import os
import random
import re
import time
from pathlib import Path

import pytest
from confluent_kafka import Producer

from consumer.decode.packed import pack
from consumer.runtime.warnings import Code, Lasts
from sketch.graph.events import Events
from tests.support.deployment import Deployment, churn, probe, triangles
from tests.support.relays import Relays
from tests.support.system import free_port

MIXES = int(os.environ.get("TRIEST_MIXES", "16"))
REJECTED = "messages_rejected"
GOOD = [json.dumps(event) for event in churn(600)]


def report(text):
    return pack(Events.blank(0), text)


def change(op, **rows):
    return json.dumps({"op": op, "source": {}, **rows})


CASES = {
    "a few rejects": ([*GOOD, b"junk"], (), {REJECTED}),
    "a third rejected": (
        [*GOOD[:300], *[b"junk"] * 300, *GOOD[300:]],
        (),
        {REJECTED, "many_rejects"},
    ),
    "a tombstone": ([*GOOD, None], (), {REJECTED, "deletion_rejected"}),
    "a damaged packed message": ([*GOOD, report("")[:-1]], (), {REJECTED, "packed_rejected"}),
    "a truncate under fd": (
        [*(change("c", after={"u": 0, "v": v}) for v in range(1, 200)), change("t")],
        ("--format", "debezium", "--algorithm", "fd"),
        {REJECTED, "deletion_rejected"},
    ),
    "a loss after eight other reports": (
        [*GOOD, *map(report, "abcdefgh"), report("A relay reports: events may be missing.")],
        (),
        {"reported"},
    ),
}


@pytest.mark.parametrize(("values", "options", "codes"), CASES.values(), ids=CASES)
def test_what_was_not_counted_rules_out_exact_through_a_restart(
    triest, embedded_kafka, redis_server, values, options, codes
):
    site = Deployment(triest, embedded_kafka, redis_server, options=options)
    site.kafka.produce(site.topic, values)
    site.kafka.produce(site.topic, [pack(Events.blank(0))], partition=1)
    for _ in range(2):
        site.run()
        assert (site.totals()["exact"], site.codes()) == ("0", codes)
        assert site.warning()
    assert "not exact" in triest.run("status", "--redis-url", site.url).stdout


def test_a_warning_is_a_metric(triest, embedded_kafka, redis_server):
    site, port = Deployment(triest, embedded_kafka, redis_server), free_port()
    site.kafka.produce(site.topic, [b"junk", b"[1, 2]"])
    worker = site.spawn("--http-port", port)
    line = f'triest_warning_code{{code="{REJECTED}",name="{site.name}"}} 1.0'
    worker.wait_for(lambda: line in probe(port, "/metrics")[1])


def test_the_manual_gives_each_code_with_its_effect():
    manual = (Path(__file__).parents[2] / "docs/warnings.md").read_text()
    effects = {
        "last until a window has passed": (True, Lasts.WINDOW),
        "last until a reset": (True, Lasts.RESET),
        "end with their cause": (True, Lasts.CAUSE),
        "leave `exact` as it is": (False, Lasts.CAUSE),
    }
    found = {
        code: effects[heading]
        for heading, text in re.findall(r"^## Warnings that (.*)\n((?:(?!## ).*\n)*)", manual, re.M)
        for cell in re.findall(r"^\| (`.*?) \| \S.* \| \S.* \|$", text, re.M)
        for code in re.findall(r"\w+", cell)
    }
    assert found == {code: (code.breaks_exact, code.lasts) for code in Code}


@pytest.mark.slow
def test_deletions_from_a_producer_with_another_partitioner(triest, apache_kafka, redis_server):
    site = Deployment(triest, apache_kafka, redis_server, partitions=4)
    edges = list(itertools.combinations(range(14), 2))
    lines = "".join(f"{u} {v}\n" for u, v in edges)
    triest.run(
        "publish", "-", "--brokers", apache_kafka.brokers, "--topic", site.topic, input=lines
    )
    site.run()
    assert (site.totals()["exact"], site.warning()) == ("1", "")
    producer = Producer(apache_kafka.config())
    for u, v in edges:
        if v >= 10:
            producer.produce(
                site.topic, json.dumps(["-", u, v]), "|".join(sorted(map(str, (u, v))))
            )
    assert producer.flush(90) == 0

    for name in (site.topic, "afresh"):
        site.name = name
        site.run()
        assert [site.totals()[each] for each in ("triangles", "exact")] == ["120", "1"]


def test_an_event_from_the_future_is_judged_by_its_own_message(triest, apache_kafka, redis_server):
    """It was sent yesterday, so by now its time has come."""
    options = "--algorithm", "witness", "--window", "30d"
    site = Deployment(triest, apache_kafka, redis_server, options=options)
    sent, producer = int(time.time() - 86_400) * 1000, Producer(apache_kafka.config())
    for u, v, minutes in [(1, 2, 0), (2, 3, 55), (1, 3, 65)]:
        event = {"u": u, "v": v, "ts": sent + minutes * 60_000}
        producer.produce(site.topic, json.dumps(event), timestamp=sent)
    assert producer.flush(90) == 0
    site.run()
    assert [site.totals()[field] for field in ("edges", "rejected", "exact")] == ["2", "1", "0"]


def mix(draw, faults):
    """Each event as it was meant, with its message, partition and timestamp."""
    live, stamp = set(), int(time.time() - 600) * 1000
    rate = draw.choice([0.01, 0.05, 0.5])
    for _ in range(draw.choice([40, 150])):
        u, v = draw.sample(range(7), 2)
        op = "-" if frozenset((u, v)) in live else "+"
        if "dirty" in faults and draw.random() < rate:
            op = draw.choice("+-")
        (live.add if op == "+" else live.discard)(frozenset((u, v)))
        value, partition = json.dumps({"op": op, "u": u, "v": str(v)}), (u + v) % 3
        if "rejected" in faults and draw.random() < rate:
            value = draw.choice([None, value[:-1], json.dumps([op, u, None])])
        if "split" in faults and draw.random() < rate:
            partition = draw.randrange(3)
        stamp += draw.choice([0, 1]) if "ties" in faults else 1
        yield (op, u, v), value, partition, stamp


@pytest.mark.timeout(300 + 20 * MIXES)
@pytest.mark.slow
def test_exact_always_means_the_true_count(triest, apache_kafka, redis_server):
    producer, claims = Producer(apache_kafka.config(enable_idempotence=True)), collections.Counter()
    for seed in range(MIXES):
        draw = random.Random(seed)
        faults = {fault for fault in ("dirty", "split", "ties") if draw.random() < 0.6}
        faults |= {"rejected"} if draw.random() < 0.25 else set()
        size, order = draw.choice([12, 100, 100, 100]), draw.choice(["partition", "time"])
        options = "--sample-size", size, "--order", order, "--seed", seed, "--max-rejects", 0
        options += "--algorithm", draw.choice(["fd", "witness"])
        # Behind a relay, the three partitions may be folded into fewer.
        partitions = draw.choice([1, 2, 3]) if seed % 2 else 3
        site = Deployment(triest, apache_kafka, redis_server, partitions, options)
        relays = Relays(triest, apache_kafka, 3, to=site.topic) if seed % 2 else None
        stream = list(mix(draw, faults))
        cut = draw.randrange(len(stream))
        for part in (stream[:cut], stream[cut:]):
            for meant, value, partition, stamp in part:
                producer.produce(
                    (relays or site).topic, value, partition=partition, timestamp=stamp
                )
                site.sent.append(meant)
            assert producer.flush(90) == 0
            if relays:
                relays.run("--max-rejects", 0)
                relays.await_commits()
            site.run()
            totals = site.totals()
            if totals["exact"] == "1":
                assert int(totals["triangles"]) == triangles(site.sent), (seed, totals)
                site.assert_exact()
            else:
                assert size == 12 or "rejected" in faults or {"split", "ties"} <= faults, (
                    seed,
                    totals,
                )
            claims[totals["exact"], float(totals["triangles"]) == triangles(site.sent)] += 1
    print(claims)
    assert min(claims["1", True], claims["0", False]) >= MIXES // 5
