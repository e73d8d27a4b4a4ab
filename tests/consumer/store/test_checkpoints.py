import itertools
import random

import pytest

from consumer.runtime.errors import Retry, Stop
from consumer.store import checkpoints
from consumer.store.checkpoints import CHUNK_BYTES, CheckpointWriter
from consumer.store.connection import OutOfMemory, Redis
from consumer.store.lease import Lease
from tests.support.checkpoints import record


class Killed(BaseException):
    pass


@pytest.fixture
def lease(redis_server):
    lease = Lease(Redis(redis_server.url), "n", 600)
    assert lease.acquire()
    return lease


def body(number):
    return random.Random(number).randbytes(2 * CHUNK_BYTES + number)


def write(writer, number):
    writer.write(record(messages=number), {"sketch": body(number)})


def load(lease):
    """The number of the checkpoint that loads, its id, and what was wrong with a newer one."""

    def read(stored):
        assert stored.part("sketch") == body(stored.about.messages)
        return stored.about.messages

    return checkpoints.load(lease.server, "n", read)


def before_each_write(monkeypatch, lease, action):
    original, steps = Lease.write, itertools.count()
    monkeypatch.setattr(
        lease, "write", lambda *args: (action(next(steps)), original(lease, *args))[1]
    )


def test_the_last_two_are_kept_in_chunks(lease, redis_server):
    assert load(lease) is None
    writer, client = CheckpointWriter(lease), redis_server.connect()
    for number in (1, 2, 3):
        write(writer, number)
    assert len(client.keys("*checkpoint*")) == 2
    assert max(map(len, client.hvals(lease.keys.checkpoint))) == CHUNK_BYTES
    assert (load(lease).value, load(lease).damage) == (3, "")
    client.delete(lease.keys.checkpoint)
    assert (load(lease).value, load(lease).damage) == (2, "it is missing")
    client.delete(lease.keys.previous)
    with pytest.raises(Stop, match="No checkpoint of 'n' is usable"):
        load(lease)


def test_a_kill_before_any_step_leaves_the_old_checkpoint_current(lease, monkeypatch):
    write(CheckpointWriter(lease), 1)
    for fatal_step in itertools.count():

        def kill(step, fatal_step=fatal_step):
            if step == fatal_step:
                raise Killed

        before_each_write(monkeypatch, lease, kill)
        try:
            write(CheckpointWriter(lease, load(lease).id), 2)
        except Killed:
            assert (load(lease).value, load(lease).damage) == (1, "")
        else:
            break
    assert fatal_step > 3
    assert (load(lease).value, load(lease).damage) == (2, "")


def test_a_draft_that_is_evicted_halfway_is_not_made_current(lease, redis_server, monkeypatch):
    writer = CheckpointWriter(lease)
    write(writer, 1)
    evict = redis_server.client.delete
    before_each_write(monkeypatch, lease, lambda step: step == 2 and evict(lease.keys.draft))
    with pytest.raises(Retry, match="noeviction"):
        write(writer, 2)
    assert (load(lease).value, load(lease).damage) == (1, "")


def test_a_bad_checkpoint_never_displaces_the_good_one_before_it(lease, redis_server):
    writer = CheckpointWriter(lease)
    write(writer, 1)
    write(writer, 2)
    redis_server.client.set(lease.keys.checkpoint, "not even a hash")
    write(CheckpointWriter(lease, load(lease).id), 3)
    assert load(lease).value == 3
    redis_server.client.delete(lease.keys.checkpoint)
    assert load(lease).value == 1


def test_a_full_redis_keeps_its_checkpoint_and_gets_its_room_back(lease, redis_server):
    writer, client = CheckpointWriter(lease), redis_server.client
    write(writer, 1)
    client.config_set("maxmemory", client.info()["used_memory"] + 8 * CHUNK_BYTES)
    with pytest.raises(OutOfMemory):
        writer.write(record(), {"sketch": bytes(20 * CHUNK_BYTES)})
    assert not client.exists(lease.keys.draft)
    assert load(lease).value == 1


def test_a_reader_follows_a_checkpoint_that_is_replaced_under_it(lease):
    writer = CheckpointWriter(lease)
    write(writer, 1)

    def read(stored):
        write(writer, 2)
        return stored.part("sketch")

    assert checkpoints.load(lease.server, "n", read).value == body(1)


def test_confirm_notices_a_missing_chunk(lease, redis_server):
    writer, client = CheckpointWriter(lease), redis_server.client
    assert not writer.confirm()
    write(writer, 1)
    assert writer.confirm()
    client.hdel(lease.keys.checkpoint, f"{load(lease).id}:sketch:1")
    assert not writer.confirm()
