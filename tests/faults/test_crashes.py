"""Workers that are killed, frozen or doubled, and checkpoints that cannot be used."""

import json
import signal
import zlib

import pytest

from consumer.store.checkpoints import VERSION
from tests.support.deployment import LONG_LEASE, Deployment, churn, metrics, probe
from tests.support.proxy import Proxy
from tests.support.system import free_port

EVENTS = churn(4000)


@pytest.fixture
def site(triest, embedded_kafka, redis_server):
    return Deployment(triest, embedded_kafka, redis_server)


def test_a_kill_in_the_middle_of_a_checkpoint_leaves_the_last_one_whole(site):
    site.send(EVENTS[:2000])
    site.run()
    saved = site.client.hget(site.key("checkpoint"), "id")
    site.send(EVENTS[2000:])
    with Proxy(site.redis.port) as proxy:
        worker = site.spawn("--redis-url", proxy.url, "--checkpoint-interval", "1h")
        site.await_events(worker)
        proxy.trigger, proxy.fault = b":waiting:0", "stall"  # The chunk after the sketch's.
        worker.send_signal(signal.SIGTERM)
        worker.wait_for(lambda: proxy.hits)
        site.kill(worker)
    assert site.client.hget(site.key("checkpoint"), "id") == saved
    assert site.client.hlen(site.key("checkpoint:draft")) == 1

    assert "from the checkpoint at 2,000 events" in site.run().stderr
    site.assert_exact()
    assert site.warning() == ""
    assert not site.client.exists(site.key("checkpoint:draft"))


def corrupt(site, key):
    client = site.redis.connect()
    field = next(field for field in client.hkeys(site.key(key)) if b":sketch:" in field)
    chunk = bytearray(client.hget(site.key(key), field))
    chunk[len(chunk) // 2] ^= 1
    client.hset(site.key(key), field, bytes(chunk))


def test_a_bad_checkpoint_falls_back_and_two_bad_ones_stop_the_worker(site):
    for events in (EVENTS[:1000], EVENTS[1000:]):
        site.send(events)
        site.run("--checkpoint-interval", "1h")
    damages = {
        "fails the checksum": lambda: corrupt(site, "checkpoint"),
        "it is missing": lambda: site.client.delete(site.key("checkpoint")),
    }
    for cause, damage in damages.items():
        damage()
        log = site.run("--checkpoint-interval", "1h").stderr
        assert "from the checkpoint at 1,000 events" in log
        assert cause in log
        assert cause in site.warning()
        site.assert_exact()

    corrupt(site, "checkpoint")
    corrupt(site, "checkpoint:previous")
    before = site.dump()
    assert "No checkpoint" in site.run(expect=1).stderr
    assert site.dump() == before


def test_other_settings_and_a_newer_format_touch_nothing(site):
    site.send(EVENTS[:100])
    site.run("--seed", 7)
    before = site.dump()
    refusals = {
        "--sample-size: expected 20000, found 50": ["--sample-size", 50],
        "--seed: expected 7, found 8": ["--seed", 8],
        "--multigraph: expected off, found on": ["--multigraph"],
        "--algorithm: expected fd, found witness; --window (ms): expected none, found 60000": [
            *("--algorithm", "witness", "--window", "1m")
        ],
        f"--topic: expected {site.topic}, found other": ["--topic", "other"],
    }
    for sentence, options in refusals.items():
        assert sentence in site.run(*options, expect=1).stderr
        assert site.dump() == before

    manifest = json.dumps({"version": VERSION + 1}).encode()
    newer = {"manifest": manifest, "checksum": zlib.crc32(manifest)}
    site.client.hset(site.key("checkpoint"), mapping=newer)
    before = site.dump()
    assert f"expected format version {VERSION}, found {VERSION + 1}" in site.run(expect=1).stderr
    assert site.dump() == before


def test_a_standby_takes_over_and_a_frozen_worker_wakes_to_write_nothing(site):
    site.send(EVENTS[:1000])
    first = site.spawn()
    site.await_checkpoint(first)
    port = free_port()
    second = site.spawn("--http-port", port)
    second.wait_for_log("On standby")
    assert probe(port, "/healthz")[0] == probe(port, "/readyz")[0] == 200
    assert metrics(port)["triest_active"] == 0

    first.freeze()
    assert 0 < site.client.pttl(site.key("lease")) < LONG_LEASE[1] * 1000
    site.expire_lease()
    site.send(EVENTS[1000:2000])
    site.await_checkpoint(second)
    site.await_events(second)
    assert metrics(port)["triest_active"] == 1

    # With the new holder frozen too, any change in Redis would be the old holder's.
    second.freeze()
    site.send(EVENTS[2000:3000])
    before = site.dump()
    first.thaw()
    first.wait_for_log("On standby")
    assert site.dump() == before

    # A clean stop hands over at once, though this lease had ten minutes to run.
    second.thaw()
    site.await_events(second)
    second.stop()
    site.send(EVENTS[3000:])
    site.await_events(first)
    assert "from the checkpoint at 3,000 events" in first.stderr
    site.assert_exact()


def test_a_worker_that_was_frozen_alone_goes_on_from_memory(site):
    site.send(EVENTS[:1000])
    worker = site.spawn()
    site.await_events(worker)
    worker.freeze()
    site.expire_lease()
    site.send(EVENTS[1000:])
    worker.thaw()
    site.await_events(worker)
    assert "Writing the state from memory" in worker.stderr
    site.assert_exact()


@pytest.mark.slow
def test_the_lease_is_renewed_while_a_checkpoint_hangs(site):
    site.send(EVENTS)
    with Proxy(site.redis.port) as proxy:
        proxy.trigger, proxy.fault = b":sketch:0", "stall"
        url = f"{proxy.url}?socket_timeout=600"
        worker = site.spawn("--redis-url", url, "--lease", 20)
        worker.wait_for(lambda: proxy.hits)
        lease = site.key("lease")
        holder = site.client.get(lease)
        site.keep_lease()  # It has no expiry now, until a renewal sets one.
        worker.wait_for(lambda: site.client.pttl(lease) > 0)
        assert site.client.get(lease) == holder
        assert proxy.hits == 1


def test_reading_goes_on_while_a_checkpoint_hangs_and_the_next_one_makes_up_for_it(site):
    site.send(EVENTS[:1000])
    with Proxy(site.redis.port) as proxy:
        worker = site.spawn("--redis-url", f"{proxy.url}?socket_timeout=600")
        site.await_checkpoint(worker)
        proxy.trigger, proxy.fault = b":sketch:0", "stall"
        site.send(EVENTS[1000:2000])
        worker.wait_for(lambda: proxy.hits)
        saved = site.saved_offsets()
        site.send(EVENTS[2000:])
        site.await_events(worker)
        site.assert_exact()
        assert (site.saved_offsets(), proxy.hits) == (saved, 1)
        assert sum(site.group_offsets()) <= sum(saved)
        proxy.trigger = None
        proxy.hang_up()
        site.await_checkpoint(worker)
        site.kill(worker)
    assert "from the checkpoint at 4,000 events" in site.run().stderr
    site.assert_exact()
