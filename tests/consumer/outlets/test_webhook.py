import base64
import json
import re

import pytest

from consumer.outlets import webhook
from consumer.outlets.webhook import BURST, Webhook, body
from consumer.runtime.errors import Retry
from consumer.store.findings import Alert
from tests.support.system import free_port
from tests.support.webhook import SECRET, Hook

MARKUP = ["<!channel>", "@here", "https://a.example/x", "[a](b)", "www.a。example", "`*a*`\n&"]


def alerts(count, members=("ann", "bo-2")):
    detail = {"id": 1, "size": len(members), "members": list(members), "events": 9, "time": 0}
    return [Alert(f"{1000 + at}-0", "group", detail) for at in range(count)]


@pytest.fixture
def hook():
    with Hook() as hook:
        yield hook


@pytest.mark.parametrize("count", [1, 2])
def test_names_can_neither_mention_nor_link(count):
    post = body("my.worker", alerts(count, ["ann", *MARKUP]))
    assert "1970-01-01 00:00:00 UTC. Group 1 appeared, with 7 members: ann, " in post["text"]
    assert not re.search(r"[<>@&`*/(。]|\w\.\w", post["text"])
    assert post["alerts"][0]["members"][1:] == MARKUP


@pytest.mark.parametrize("count", [1, 5000])
def test_a_post_is_bounded_and_has_every_id(count):
    post = body("w" * 249, many := alerts(count, [f"{n:.>256}" for n in range(200)]))
    assert len(post["text"]) <= 2000
    assert len(json.dumps(post)) < 2_000_000
    assert [row["alert_id"].partition(":")[2] for row in post["alerts"]] == [a.id for a in many]


def test_a_flood_is_gathered_into_few_posts(hook, monkeypatch):
    outlet, now = Webhook(hook.url), webhook.time.monotonic()
    monkeypatch.setattr(webhook.time, "monotonic", lambda: now)
    assert not outlet.is_open(catching_up=True)
    assert outlet.is_open(catching_up=False)
    assert outlet.send("w", alerts(1000)) == 1000
    while outlet.is_open(catching_up=False):
        assert outlet.send("w", alerts(1)) == 1
    assert len(hook.posts) == BURST
    now += webhook.CATCHING_UP_SECONDS + 1
    assert outlet.is_open(catching_up=True)
    assert outlet.send("w", alerts(3)) == 3
    assert not outlet.is_open(catching_up=True)


@pytest.mark.parametrize("status", [302, 404, 429, 500, None])
def test_a_failure_is_retried_and_never_shows_the_url(hook, status):
    hook.status, hook.reply_headers = status, {"Location": hook.url, "Retry-After": "60"}
    outlet = Webhook(hook.url if status else f"http://127.0.0.1:{free_port()}/{SECRET}")
    with pytest.raises(Retry, match=str(status or "ConnectionRefused")) as failure:
        outlet.send("w", alerts(1))
    assert not re.search(f"{SECRET}|127", str(failure.value))
    assert outlet.is_open(catching_up=False) == (status is None)


def test_a_login_in_the_url_is_sent(hook):
    Webhook(hook.url.replace("//", "//me:p%40ss@")).send("w", alerts(1))
    assert base64.b64decode(hook.login.removeprefix("Basic ")) == b"me:p@ss"
