"""Checkpoints as the worker loads them: one stored by version 1, and damaged copies of it."""

import base64
import contextlib
import json
import random
import threading
import zlib
from pathlib import Path

import pytest

from consumer.kafka.position import Position
from consumer.runtime.errors import Stop
from consumer.runtime.warnings import REJECTED
from consumer.store import checkpoints
from consumer.store.connection import Redis
from consumer.worker import saving
from consumer.worker.doubts import Doubt
from consumer.worker.state import State
from sketch.catalog import build
from sketch.graph.events import Events, Row
from sketch.settings import Settings

FIXTURE = Path(__file__).parents[2] / "fixtures" / "redis-checkpoint-v1.json"
WITH_OPTIONAL_PARTS = FIXTURE.with_name("redis-checkpoint-v1-more.json")
WITH_RECORD = FIXTURE.with_name("redis-checkpoint-v1-record.json")
KEY = "triest:{n}:checkpoint"
SETTINGS = Settings("witness", 50, window_ms=60_000)


def stored_hash(fixture=FIXTURE):
    return {key: base64.b64decode(value) for key, value in json.loads(fixture.read_text()).items()}


@pytest.fixture
def restore(redis_server):
    server = Redis(redis_server.url)

    def restore(fields):
        redis_server.client.delete(KEY)
        redis_server.client.hset(KEY, mapping=fields)
        return checkpoints.load(server, "n", lambda s: saving.restore(s, SETTINGS, "edges")).value

    return restore


def test_the_stored_checkpoint_loads_and_carries_on(restore):
    """Its sketch holds a 4-clique. The edges that join "eve" to it wait for partition 1."""
    state = restore(stored_hash())
    assert state.position == Position("edges", "dG9waWM", [12, 3])
    assert state.stats.rejected == 2
    assert (state.sketch.settings.seed, state.sketch.estimate().triangles) == (7, 4)
    assert state.merge.release({1}, 2) is None
    state.sketch.apply(state.merge.release((), 2).events)
    assert (state.sketch.estimate().triangles, state.sketch.local("eve")) == (10, 6)


def test_the_optional_parts_load(restore):
    """The same, with "ann" to "bo" known to be in partition 0, and a relay before partition 1."""
    state = restore(stored_hash(WITH_OPTIONAL_PARTS))
    assert state.position == Position("edges", "dG9waWM", [12, 3], {0: 4, 1: 6}, {1: 250_000})
    assert (state.stats.messages, state.stats.rejected, state.stats.relay_rejected) == (15, 2, 3)
    assert set(state.merge.release((), 2).lanes.tolist()) == {8 << 16 | 5}
    edge = Events.from_rows([Row(-1, "bo", "ann")])
    splits = [state.splits.observe(edge, lambda _, p=p: 2 << 16 | p, False) for p in (0, 1)]
    assert splits == [False, True]


@pytest.mark.parametrize("fixture", [FIXTURE, WITH_OPTIONAL_PARTS])
def test_the_warnings_of_a_checkpoint_without_a_record_are_placed_afresh(redis_server, fixture):
    redis_server.client.hset(KEY, mapping=stored_hash(fixture))
    warnings = checkpoints.load(Redis(redis_server.url), "n", saving.unplaced_warnings).value
    assert warnings == [("head_missing", "Gone."), ("carried_over", "Odd."), REJECTED]


def test_the_record_of_doubts_loads_and_a_step_of_the_clock_can_still_be_undone(restore):
    """Its window held a 4-clique, until two events came from ten minutes later."""
    state, start = restore(stored_hash(WITH_RECORD)), 1_700_000_000_000
    assert state.doubts.by_code == {
        "messages_rejected": Doubt(REJECTED.text, offsets={1: 3}, at_ms=start),
        "head_missing": Doubt(
            "Gone.", False, ends=[9, 0], at_ms=start, skew_ms=5, clock=start - 1000
        ),
    }
    assert (state.doubts.complete_at_ms, state.evidence) == (start, ["unmarked row"])
    assert state.sketch.estimate().triangles == 0
    state.sketch.update(["eve"] * 3, ["ann", "bo", "cy"], ts=[start + 1] * 3)
    assert state.sketch.estimate().triangles == 7


def garble(draw, data):
    at = draw.randrange(len(data))
    changes = bytes([data[at] ^ 1 << draw.randrange(8)]), b"", data[at : at + 1] * 2
    return draw.choice([data[:at], data[:at] + draw.choice(changes) + data[at + 1 :]])


def test_any_damage_is_noticed(restore):
    draw = random.Random(1)
    for _ in range(400):
        fields = stored_hash()
        field = draw.choice(sorted(fields.keys() - {"id"}))
        fields[field] = garble(draw, fields[field])
        if draw.random() < 0.1:
            del fields[field]
        with pytest.raises(Stop, match="No checkpoint of 'n' is usable"):
            restore(fields)


def places(tree):
    for key in list(tree) if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from places(tree[key])


ODD_VALUES = None, True, -1, 2**70, 1.5, "", "x", [], [None], {}, {"x": 1}


def test_nonsense_under_valid_checksums_is_refused_or_usable(restore):
    draw, refused = random.Random(2), 0
    for _ in range(1500):
        fields = stored_hash(draw.choice([FIXTURE, WITH_OPTIONAL_PARTS, WITH_RECORD]))
        manifest = json.loads(fields["manifest"])
        if draw.random() < 0.5:
            part = draw.choice(
                sorted(name for name, (size, _) in manifest["parts"].items() if size)
            )
            field = f"{manifest['id']}:{part}:0"
            fields[field] = data = garble(draw, fields[field])
            manifest["parts"][part] = [len(data), zlib.crc32(data)]
        else:
            tree, key = draw.choice(list(places(manifest)))
            tree[key] = draw.choice(ODD_VALUES)
            if draw.random() < 0.2:
                del tree[key]
        fields["manifest"] = text = json.dumps(manifest).encode()
        fields["checksum"] = zlib.crc32(text)
        try:
            state = restore(fields)
        except Stop:
            refused += 1
            continue
        if waiting := state.merge.release((), len(state.position.offsets)):
            state.sketch.apply(waiting.events)
        assert state.sketch.estimate().triangles >= 0
        assert all(type(offset) is int and offset >= 0 for offset in state.position.offsets)
        assert json.loads(json.dumps(saving.about(state))) == saving.about(state)
    assert 750 < refused < 1500


def test_the_wait_for_a_slow_batch_is_announced_so_that_the_worker_stays_live():
    sketch, released = build(SETTINGS), threading.Event()
    sketch.apply = lambda events: released.wait(60)
    state = State(sketch, Position("edges"))
    state.applier.while_slow = lambda: contextlib.nullcontext(released.set())
    state.apply(Events.blank(1))
    assert state.sketch is sketch
    assert released.is_set()
