"""Checkpoints as the worker loads them: some of each version, and damaged copies of them."""

import base64
import contextlib
import json
import math
import random
import threading
import zlib
from pathlib import Path

import numpy as np
import pytest

from consumer import migration
from consumer.decode.settings import Fields
from consumer.kafka.batch import Place
from consumer.kafka.position import Position
from consumer.runtime.errors import Stop
from consumer.store import checkpoints
from consumer.store.about import About
from consumer.store.connection import Redis
from consumer.store.lease import Lease
from consumer.worker import saving
from consumer.worker.lasting_warnings import LastingWarning
from consumer.worker.runs import ARRIVAL, Run
from consumer.worker.state import State
from sketch.catalog import build
from sketch.compiled.arrays import Scratch
from sketch.graph.events import Events
from sketch.settings import Settings
from tests.simulator.fingerprint import fingerprint

FIXTURE = Path(__file__).parents[2] / "fixtures" / "redis-checkpoint-v1.json"
WITH_OPTIONAL_PARTS = FIXTURE.with_name("redis-checkpoint-v1-more.json")
WITH_RECORD = FIXTURE.with_name("redis-checkpoint-v1-record.json")
VERSION_1 = FIXTURE, WITH_OPTIONAL_PARTS, WITH_RECORD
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
        return checkpoints.load(server, "n", lambda s: saving.restore(s, SETTINGS)).value

    return restore


def test_the_stored_checkpoint_loads_and_carries_on(restore):
    """Its sketch holds a 4-clique. The edges that join "eve" to it wait for partition 1."""
    state = restore(stored_hash())
    assert state.position == Position("edges", "dG9waWM", [12, 3])
    assert state.stats.rejected == 2
    assert (state.sketch.settings.seed, state.sketch.estimate().triangles) == (7, 4)
    assert not state.merge.release({1: -math.inf}, 2).size
    state.count(state.merge.release({}, 2))
    state.settle()
    assert (state.sketch.estimate().triangles, state.sketch.local("eve")) == (10, 6)


def test_the_optional_parts_load(restore):
    """The same, with a relay before partition 1."""
    state = restore(stored_hash(WITH_OPTIONAL_PARTS))
    assert state.position == Position("edges", "dG9waWM", [12, 3], {0: 4, 1: 6}, {1: 250_000})
    assert (state.stats.messages, state.stats.rejected, state.stats.relay_rejected) == (15, 2, 3)
    assert state.merge.release({}, 2).size == 4


def unplaced(about):
    warnings = migration.lasting_warnings(about.unplaced_warnings, ())
    return {each.code: each.text for each in warnings}


def test_a_warning_that_was_open_is_placed_afresh(redis_server):
    redis_server.client.hset(KEY, mapping=stored_hash(WITH_RECORD))
    saved = checkpoints.load(Redis(redis_server.url), "n", lambda stored: stored.about).value
    assert list(unplaced(saved)) == ["messages_rejected"]


@pytest.mark.parametrize("fixture", [FIXTURE, WITH_OPTIONAL_PARTS])
def test_the_warnings_of_a_checkpoint_without_a_record_are_placed_afresh(redis_server, fixture):
    redis_server.client.hset(KEY, mapping=stored_hash(fixture))
    saved = checkpoints.load(Redis(redis_server.url), "n", lambda stored: stored.about).value
    warnings = unplaced(saved)
    assert "Messages were rejected" in warnings.pop("messages_rejected")
    assert warnings == {"head_missing": "Gone.", "carried_over": "Odd."}
    assert saved.warnings == {}


def test_added_partitions_were_once_a_flag(redis_server):
    fields = stored_hash()
    manifest = fields["manifest"].replace(b'"reordered": false', b'"reordered": true')
    manifest = manifest.replace(b'"has_deletions": false', b'"has_deletions": true')
    fields |= {"manifest": manifest, "checksum": zlib.crc32(manifest)}
    redis_server.client.hset(KEY, mapping=fields)
    saved = checkpoints.load(Redis(redis_server.url), "n", lambda stored: stored.about).value
    assert "Partitions were added" in unplaced(saved)["split_edges"]


def test_a_stored_warning_loses_the_values_that_it_quoted(restore, written):
    about = json.loads(written(restore(stored_hash(WITH_RECORD)))["manifest"])["about"]
    about["has_deletions"], about["is_relayed"] = False, False
    old = about["doubts"]["head_missing"] | {"waiting": {}, "rival": 0}
    about["doubts"] = {
        "deletion_rejected": old | {"text": "the operation 'ann@example.org' is 4111111111.5"},
        "hidden_deletes": old,
    }
    saved = checkpoints.Stored("id", 2, about, dict.fromkeys(("sketch", "steps"))).about
    texts = {code: each.text for code, each in saved.warnings.items()}
    assert texts == {"deletion_rejected": "the operation ... is ..."}
    assert unplaced(saved)["carried_over"] == "Gone."


def test_warnings_whose_codes_are_gone_are_all_kept_unless_an_option_dismisses_them():
    stored = {"operation_field": "Op.", "time_unit": "Unit.", "soft_deletes": "Flag."}
    (kept,) = migration.lasting_warnings(stored, Fields(time_unit="ms").as_options())
    assert (kept.code, kept.text) == ("carried_over", "Op. Flag.")
    dismissing = Fields(op="none", time="none", deleted="none")
    assert migration.lasting_warnings(stored, dismissing.as_options()) == []


@pytest.fixture
def written(redis_server):
    """The hash in which a worker stores a state."""
    lease = Lease(Redis(redis_server.url), "n", 600)
    assert lease.acquire()

    def written(state):
        parts = saving.copy_parts(state, Scratch())()
        checkpoints.CheckpointWriter(lease).write(saving.about(state), parts)
        return {name.decode(): data for name, data in redis_server.connect().hgetall(KEY).items()}

    return written


@pytest.mark.parametrize("fixture", VERSION_1)
def test_a_state_is_the_same_after_it_is_written_again(restore, written, fixture):
    before = restore(stored_hash(fixture))
    before.stats.skipped, before.idless_ms = 5, 3
    fields = written(before)
    assert json.loads(fields["manifest"])["version"] == checkpoints.VERSION
    assert fingerprint(restore(fields)) == fingerprint(before)


def test_the_record_does_not_change_with_the_state(restore):
    state = restore(stored_hash(WITH_RECORD))
    saved = saving.about(state)
    text = json.dumps(saved.to_record())
    state.position.move(0, Place(99, 7), partial=5)
    state.warnings.by_code["head_missing"].ends.clear()
    assert json.dumps(saved.to_record()) == text
    assert saving.about(state) != saved


def test_the_record_of_warnings_loads_and_a_step_of_the_clock_can_still_be_undone(restore):
    """Its window held a 4-clique, until two events came from ten minutes later."""
    state, start = restore(stored_hash(WITH_RECORD)), 1_700_000_000_000
    assert state.warnings.by_code == {
        "head_missing": LastingWarning("Gone.", ends=[9, 0], clock=start - 1000),
    }
    assert state.complete_at_ms == start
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


def test_nonsense_under_valid_checksums_is_refused_or_usable(restore, written):
    draw, refused = random.Random(2), 0
    originals = list(map(stored_hash, VERSION_1))
    originals += [written(restore(fields)) for fields in originals]
    for _ in range(1500):
        fields = dict(draw.choice(originals))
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
        state.count(state.merge.release({}, len(state.position.offsets)))
        state.settle()
        assert state.sketch.estimate().triangles >= 0
        assert all(type(offset) is int and offset >= 0 for offset in state.position.offsets)
        saved = saving.about(state)
        assert About.from_record(json.loads(json.dumps(saved.to_record()))) == saved
    assert 750 < refused < 1500


def test_the_wait_for_a_slow_batch_is_announced_so_that_the_worker_stays_live():
    sketch, released = build(SETTINGS), threading.Event()
    sketch.apply = lambda *_: released.wait(60)
    state = State(sketch, Position("edges"))
    state.applier.while_slow = lambda: contextlib.nullcontext(released.set())
    state.count(Run(Events.blank(1, time=0), np.zeros(1, ARRIVAL)))
    state.settle()
    assert released.is_set()
