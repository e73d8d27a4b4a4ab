import base64
import re

import pytest

from consumer.outlets import webhook
from consumer.outlets.json_webhook import JsonWebhook
from consumer.outlets.webhook import BURST, FAILURES_BEFORE_SMALLER
from consumer.runtime.errors import Retry
from tests.support.system import free_port
from tests.support.webhook import SECRET, Hook, alerts, send_all

pytestmark = pytest.mark.usefixtures("only_loopback")

MARKUP = ["<!channel>", "@here", "https://a.example/x", "[a](b)", "www.a。example", "`*a*`\n&"]
LONG_NAMES = [f"{n:.>256}" for n in range(200)]


@pytest.fixture
def hook():
    with Hook() as hook:
        yield hook


@pytest.mark.parametrize("count", [1, 30])
def test_names_can_neither_mention_nor_link(hook, count):
    send_all(JsonWebhook(hook.url), alerts(count, ["ann", *MARKUP]), "my.worker")
    (post,) = hook.posts
    assert "1970-01-01 00:00:00 UTC. Group 1 appeared, with 7 members: ann, " in post["text"]
    assert not re.search(r"[<>@&`*/(。]|\w\.\w", post["text"])
    assert post["alerts"][0]["members"][1:] == MARKUP
    assert "url" not in post["alerts"][0]


def test_an_alert_links_to_its_page(hook):
    send_all(JsonWebhook(hook.url, "https://a.example/t/"), alerts(1, LONG_NAMES), "my.worker")
    link = "https://a.example/t/?name=my.worker&show=alert%3A1000-0"
    assert hook.posts[0]["text"].splitlines()[-1] == hook.alerts()[0]["url"] == link


@pytest.mark.parametrize("count", [1, 5000])
def test_mattermost_and_discord_take_the_largest_posts_which_have_every_id(hook, count):
    outlet = JsonWebhook(hook.url, f"https://{'a' * 490}/")
    send_all(outlet, many := alerts(count, LONG_NAMES), "." * 249)
    assert not hook.refused
    assert len(hook.posts) <= BURST
    assert max(len(post["text"]) for post in hook.posts) <= 2000
    assert [row["alert_id"].partition(":")[2] for row in hook.alerts()] == [a.id for a in many]
    assert hook.alerts()[-1]["members"] == LONG_NAMES


@pytest.mark.parametrize("status", [400, 413])
def test_a_small_limit_gets_smaller_posts_and_alerts_are_shortened_only_if_need_be(
    hook, status, logged
):
    hook.limit, hook.too_large, outlet = 4000, status, JsonWebhook(hook.url)
    send_all(outlet, alerts(1, LONG_NAMES))
    (row,) = hook.alerts()
    assert (row["shortened"], row["size"]) == (True, 200)
    assert row["members"] == LONG_NAMES[: len(row["members"])] != []
    assert "whole in Redis" in logged.text
    send_all(outlet, many := alerts(60))
    whole = [(row["alert_id"], row["members"]) for row in hook.alerts()[1:]]
    assert whole == [(f"w:{alert.id}", ["ann", "bo-2"]) for alert in many]


def test_a_tiny_limit_still_gets_every_id(hook):
    hook.limit = 250
    send_all(JsonWebhook(hook.url), many := alerts(30, LONG_NAMES))
    assert hook.alerts() == [{"alert_id": f"w:{alert.id}", "kind": "group"} for alert in many]


@pytest.mark.parametrize("status", [403, 500])
def test_a_limit_that_looks_like_an_outage_is_passed_in_the_end(hook, status):
    hook.limit, hook.too_large, outlet = 8000, status, JsonWebhook(hook.url)
    for _ in range(FAILURES_BEFORE_SMALLER):
        with pytest.raises(Retry):
            outlet.send("w", alerts(1, LONG_NAMES))
    assert len(hook.refused) == FAILURES_BEFORE_SMALLER
    assert outlet.send("w", alerts(1, LONG_NAMES)) == len(hook.alerts()) == 1


def test_a_receiver_that_refuses_every_size_gets_the_whole_alert_once_it_is_mended(hook):
    hook.status, outlet = 400, JsonWebhook(hook.url)
    with pytest.raises(Retry, match="400"):
        outlet.send("w", alerts(1, LONG_NAMES))
    hook.status = 200
    outlet.send("w", alerts(1, LONG_NAMES))
    assert hook.alerts()[0]["members"] == LONG_NAMES


def test_what_gathered_in_a_backlog_is_not_held_again_after_its_first_post(hook, monkeypatch):
    outlet, later = (
        JsonWebhook(hook.url),
        webhook.time.monotonic() + webhook.CATCHING_UP_SECONDS + 1,
    )
    monkeypatch.setattr(webhook.time, "monotonic", lambda: later)
    assert outlet.send("w", alerts(10, LONG_NAMES)) < 10
    assert outlet.is_ready(catching_up=True)


def test_a_flood_is_gathered_into_few_posts(hook, monkeypatch):
    outlet, now = JsonWebhook(hook.url), webhook.time.monotonic()
    monkeypatch.setattr(webhook.time, "monotonic", lambda: now)
    assert not outlet.is_ready(catching_up=True)
    assert outlet.is_ready(catching_up=False)
    assert outlet.send("w", alerts(1000)) == 1000
    while outlet.is_ready(catching_up=False):
        assert outlet.send("w", alerts(1)) == 1
    assert len(hook.posts) == BURST
    now += webhook.CATCHING_UP_SECONDS + 1
    assert outlet.is_ready(catching_up=True)
    assert outlet.send("w", alerts(3)) == 3
    assert not outlet.is_ready(catching_up=True)


@pytest.mark.parametrize("status", [302, 404, 429, 500, None])
def test_a_failure_is_retried_and_never_shows_the_url(hook, status):
    hook.status, hook.reply_headers = status, {"Location": hook.url, "Retry-After": "60"}
    outlet = JsonWebhook(hook.url if status else f"http://127.0.0.1:{free_port()}/{SECRET}")
    with pytest.raises(Retry, match=str(status or "ConnectionRefused")) as failure:
        outlet.send("w", alerts(1))
    assert not re.search(f"{SECRET}|127", str(failure.value))
    assert outlet.is_ready(catching_up=False) == (status is None)


def test_a_login_in_the_url_is_sent(hook):
    JsonWebhook(hook.url.replace("//", "//me:p%40ss@")).send("w", alerts(1))
    assert base64.b64decode(hook.login.removeprefix("Basic ")) == b"me:p@ss"
