"""Alerts of a backlog, and their way out of Redis, through crashes and outages."""

import json
from contextlib import closing

import pytest
from confluent_kafka import Consumer, TopicPartition

from tests.support.deployment import Deployment, metrics
from tests.support.histories import HOUR, MINUTE, as_csv, chatter, in_order, members, ring
from tests.support.system import free_port, wait_for
from tests.support.webhook import SECRET, Hook

WATCHING = "--algorithm", "witness", "--window", "1h", "--groups"


@pytest.fixture
def hook():
    with Hook() as hook:
        yield hook


def send(site, rows):
    site.kafka.produce(site.topic, [json.dumps({"u": u, "v": v, "ts": ts}) for u, v, ts in rows])
    site.sent += rows


def stored(site):
    entries = site.client.xrange(site.key("history:alerts"))
    return {
        f"{site.name}:{id_}": {"kind": e["kind"], **json.loads(e["detail"])} for id_, e in entries
    }


@pytest.mark.slow
def test_a_backlog_gives_the_list_of_count_through_kills_and_stops(
    triest, apache_kafka, redis_server, hook, tmp_path
):
    rings = [ring(f"r{at}-", 8 + at % 5, at * 9 * HOUR + 7 * at * MINUTE) for at in range(1, 60)]
    rows = in_order(chatter(600), *rings)
    site = Deployment(
        triest, apache_kafka, redis_server, 1, (*WATCHING, "--alert-webhook", hook.url)
    )
    send(site, rows)
    small_fetches = "-X", "max.partition.fetch.bytes=20000"
    for share, stop in (0.1, site.kill), (0.3, lambda worker: worker.stop()), (0.5, site.kill):
        worker = site.spawn("--publish-interval", "20ms", *small_fetches)
        worker.wait_for_log("Counting")
        worker.wait_for(lambda share=share: int(site.totals().get("events", 0)) > share * len(rows))
        stop(worker)
    site.run()

    (file := tmp_path / "history.csv").write_text(as_csv(rows))
    counted = json.loads(triest.run("count", file, *WATCHING, "--alerts", "--json").stdout)
    assert list(stored(site).values()) == counted["alerts"]
    assert len(counted["alerts"]) == len(rings)
    assert {alert["alert_id"] for alert in hook.alerts()} == stored(site).keys()
    assert len(hook.posts) <= 40
    assert "2013-06-22" in triest.run("status", "--redis-url", site.url).stdout


@pytest.mark.slow
def test_each_alert_arrives_and_is_stored_once_through_a_kill_an_outage_and_a_stop(
    triest, apache_kafka, redis_server, hook
):
    outlets = "--alert-webhook", hook.url, "--alert-topic", (topic := "alerts")
    site = Deployment(triest, apache_kafka, redis_server, 1, (*WATCHING, *outlets))
    send(site, chatter(1))
    first = site.spawn("--checkpoint-interval", "1h", "--http-port", port := free_port())
    site.await_events(first)
    standby = site.spawn()

    # Both outlets fail: the webhook is down, and the topic does not exist.
    hook.status = 503
    send(site, ring("a", 9, HOUR))
    first.wait_for(lambda: metrics(port).get("triest_alert_outlets_failing") == 2)
    first.wait_for(lambda: "alert_delivery_fails" in site.codes())
    send(site, ring("b", 9, HOUR + 2 * MINUTE))
    site.await_events(first)  # Counting goes on. The kill comes while this alert is still settling.
    assert site.totals()["exact"] == "1"
    site.kill(first)

    standby.wait_for(lambda: len(stored(site)) == 2)
    hook.status = 200
    apache_kafka.topic(1, topic)
    standby.wait_for(lambda: len(hook.alerts()) == 2 and "alert_delivery_fails" not in site.codes())
    send(site, ring("c", 9, HOUR + 4 * MINUTE))
    site.await_events(standby)
    standby.stop()

    alerts = stored(site)
    assert [sorted(a["members"]) for a in alerts.values()] == [members(tag, 9) for tag in "abc"]
    assert [alert["alert_id"] for alert in hook.alerts()] == list(alerts)
    assert hook.refused[0]["alerts"][0]["alert_id"] == next(iter(alerts))
    assert "c0" in hook.posts[-1]["text"]
    with closing(Consumer(apache_kafka.config(group_id="reader"))) as reader:
        reader.assign([TopicPartition(topic, 0, 0)])
        letters = {}
        while letters.keys() != alerts.keys():
            letter = wait_for(lambda: reader.poll(1))
            letters[letter.key().decode()] = json.loads(letter.value())["members"]
    assert letters == {id_: alert["members"] for id_, alert in alerts.items()}
    assert SECRET not in first.stderr + standby.stderr + repr(site.dump())

    posts = len(hook.posts)
    site.run()
    assert (len(hook.posts), stored(site)) == (posts, alerts)


def test_an_alert_links_to_its_page_from_both_outlets_without_the_login(
    triest, kafka, redis_server, hook
):
    outlets = "--alert-webhook", hook.url, "--alert-topic", (topic := kafka.topic(1))
    site = Deployment(triest, kafka, redis_server, 1, (*WATCHING, *outlets))
    send(site, ring("a", 9, HOUR))
    worker = site.run("--dashboard-url", f"https://me:{SECRET}@a.example/t?token={SECRET}")
    ((_, _, entry),) = (id_.partition(":") for id_ in stored(site))
    (letter,) = (json.loads(message.value()) for message in kafka.messages(topic))
    link = f"https://a.example/t/?name={site.name}&show=alert%3A{entry}"
    assert letter["url"] == hook.alerts()[0]["url"] == link
    assert SECRET not in worker.stderr + repr([site.dump(), hook.posts])


def test_a_worker_posts_through_apprise_after_a_refusal_and_logs_no_url(
    triest, embedded_kafka, redis_server, hook
):
    hook.status, url = 404, hook.url.replace("http:", "mmost:")
    site = Deployment(triest, embedded_kafka, redis_server, 1, WATCHING)
    send(site, ring("a", 9, HOUR))
    worker = site.spawn("--alert-webhook", url)
    worker.wait_for(lambda: "It answered 404" in site.warning())
    hook.status = 200
    worker.wait_for(lambda: hook.posts)
    assert "Group 1 appeared, with 9 members" in hook.posts[0]["text"]
    assert SECRET not in worker.stderr + repr(site.dump())


@pytest.mark.parametrize(
    ("option", "url"),
    [
        ("--alert-webhook", f"hooks/{SECRET}"),
        ("--dashboard-url", f"me:{SECRET}@a.example"),
        ("--dashboard-url", f"https://me:12/{SECRET}@a.example"),
    ],
)
def test_a_url_that_is_none_is_refused_without_being_shown(triest, option, url):
    refused = triest.run("run", "--topic", "t", option, url, expect=2)
    assert "https://" in refused.stderr
    assert SECRET not in refused.stderr
