"""A standby that could not take over says so while the active worker still runs."""

import pytest

from tests.support.deployment import Deployment, churn

EVENTS = churn(400)


def test_other_settings_before_the_first_checkpoint(triest, embedded_kafka, redis_server):
    site = Deployment(triest, embedded_kafka, redis_server, options=("--seed", 1))
    site.send(EVENTS)
    site.await_events(active := site.spawn("--checkpoint-interval", "1h"))
    others = [("--sample-size", 50), ("--seed", 2), ("--topic", embedded_kafka.topic(1))]
    standbys = {option: site.spawn(option, value) for option, value in others}
    for option, standby in standbys.items():
        standby.wait_for_log(f"{option}: expected", 30)
    assert not site.saved_offsets()
    assert active.returncode is None


@pytest.mark.slow
def test_a_sample_that_is_outgrown_or_resized_later(triest, embedded_kafka, redis_server):
    site = Deployment(triest, embedded_kafka, redis_server, options=("--sample-size", 100))
    site.send(EVENTS[:50])
    site.await_checkpoint(active := site.spawn())
    larger = site.spawn("--sample-size", 1000, "--resize")
    smaller = site.spawn("--sample-size", 50, "--resize")
    same = site.spawn()
    for standby in larger, smaller, same:
        standby.wait_for_log("On standby")

    site.send(EVENTS[50:])
    larger.wait(expect=1, timeout=45)
    assert "--resize cannot be done" in larger.stderr
    smaller.wait_for_log("it will resize the sample from 100 to 50")
    assert "WARNING" not in same.stderr

    same.freeze()  # So that the other takes over.
    active.stop()
    smaller.wait_for_log("Resized the sample")
    same.thaw()
    same.wait(expect=1, timeout=45)
    assert "--sample-size: expected 50, found 100" in same.stderr
