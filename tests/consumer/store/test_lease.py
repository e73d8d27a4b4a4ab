import pytest

from consumer.runtime.errors import Stop
from consumer.runtime.figures import RANKING_FIGURES
from consumer.store.checkpoints import CheckpointWriter
from consumer.store.connection import Redis
from consumer.store.lease import Lease, LeaseLost
from consumer.store.publisher import Publisher
from consumer.store.reset import forget
from tests.support.checkpoints import record
from tests.support.system import wait_for

TOP = [{"vertex": "a", **dict.fromkeys(RANKING_FIGURES, 1.0)}]
FIELDS = {"triangles": 1, "warning": ""}


@pytest.fixture
def lease(redis_server):
    return lambda seconds=600, name="n": Lease(Redis(redis_server.url), name, seconds)


@pytest.fixture
def eager(lease):
    """A lease that is renewed many times a second, and that no stall of the machine can end."""
    held = lease(0.05)
    held._expiry_ms = 600_000
    return held


def test_one_holder_at_a_time_for_each_name(lease):
    first, second = lease(), lease()
    assert first.acquire()
    assert first.acquire()  # As after a reply that was lost.
    assert not second.acquire()
    assert lease(name="other").acquire()
    Publisher(first).publish(FIELDS, [])
    first.release()
    assert second.acquire()


def test_redis_refuses_every_write_of_a_former_holder(lease, redis_server):
    old, new = lease(), lease()
    old.acquire()
    publisher, writer = Publisher(old), CheckpointWriter(old)
    writer.write(record(), {"sketch": b"old"})
    redis_server.client.delete(old.keys.lease)
    new.acquire()
    client = redis_server.connect()
    before = client.info()["rdb_changes_since_last_save"]
    for write in (
        lambda: publisher.publish(FIELDS, TOP),
        lambda: writer.write(record(), {"sketch": b"newer"}),
        writer.confirm,
    ):
        with pytest.raises(LeaseLost):
            write()
    old.release()
    assert client.info()["rdb_changes_since_last_save"] == before


def test_a_worker_learns_whether_another_wrote_while_it_was_away(lease, redis_server):
    first, second = lease(), lease()
    first.acquire()
    Publisher(first).publish(FIELDS, [])
    redis_server.client.delete(first.keys.lease)
    assert first.acquire()
    assert not first.disturbed
    first.release()
    second.acquire()
    Publisher(second).publish(FIELDS, [])
    second.release()
    assert first.acquire()
    assert first.disturbed


def test_after_a_flush_the_standby_gives_the_holder_time_to_return(lease, redis_server):
    holder, standby, hasty = lease(), lease(), lease(0.2)
    holder.acquire()
    assert not standby.acquire()
    assert not hasty.acquire()
    redis_server.client.flushall()
    assert not standby.acquire()
    assert not standby.acquire()
    assert holder.acquire()
    redis_server.client.flushall()
    wait_for(hasty.acquire)


def test_it_expires_unless_it_is_renewed(lease):
    assert lease(0.05).acquire()
    wait_for(lambda: lease().acquire())


def test_it_is_renewed_only_while_the_loop_is_live(eager, redis_server):
    client, key, live, answers = redis_server.client, eager.keys.lease, True, []

    def is_live():
        answers.append(live)
        return answers[-1]

    with eager.kept(while_live=is_live):
        eager.acquire()
        for _ in range(3):
            assert client.persist(key)
            wait_for(lambda: client.pttl(key) > 0)
        live = False
        wait_for(lambda: False in answers)
        assert client.persist(key)
        turns = len(answers)
        wait_for(lambda: len(answers) > turns + 2)
        assert client.pttl(key) == -1


def test_reset_waits_out_a_dead_worker_refuses_a_live_one_and_spares_others(
    lease, eager, redis_server
):
    worker, neighbour = eager, lease(name="n2")
    for each in (worker, neighbour):
        each.acquire()
        Publisher(each).publish(FIELDS, TOP)
        CheckpointWriter(each).write(record(), {"sketch": b"x"})
    client = redis_server.client
    everything = set(client.keys())
    with worker.kept(while_live=lambda: True):
        with pytest.raises(Stop, match="is running"):
            forget(worker.server, "n")
        assert set(client.keys()) == everything
    worker.acquire()
    client.pexpire(worker.keys.lease, 200)
    assert forget(worker.server, "n") > 0
    assert set(client.keys()) == {key for key in everything if "{n2}" in key}
    assert forget(worker.server, "n") == 0
