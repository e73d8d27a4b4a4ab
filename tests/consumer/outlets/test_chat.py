"""Chat services, as stand-ins that take the place of Apprise's HTTP layer."""

import html
import io
import json
import re
import sys

import pytest
import requests

from consumer.outlets.addresses import webhook_at
from consumer.outlets.json_webhook import JsonWebhook
from consumer.runtime.errors import Retry, Stop
from tests.support.webhook import SECRET, alerts, send_all

pytestmark = pytest.mark.usefixtures("only_loopback")

FLOW = f"workflows/1a/triggers/manual/paths/invoke?api-version=1&sv=1.0&sig={SECRET}"
PAGE = "https://a.example/my_tools/"


def teams(post, size):
    (card,) = post["attachments"]
    (block,) = card["content"]["body"]
    assert "entities" not in card["content"]["msteams"]  # These are mentions.
    return size <= 28_000 and re.sub(r"\[Open the alert\]\((.*)\)", r"\1", block["text"])


def google_chat(post, _size):
    return post.keys() == {"text"} and len(post["text"]) <= 4096 and post["text"]


def discord(post, _size):
    return len(post["content"].encode("utf-16-le")) <= 2 * 2000 and post["content"]


def slack(post, _size):
    (attachment,) = post["attachments"]
    return len(attachment["text"]) <= 8000 and html.unescape(attachment["text"])


def mattermost(post, size):
    return size <= 300_000 and post["text"]


def telegram(post, _size):
    assert not re.search("&(?!amp;)", post["text"])  # It is HTML.
    return len(post["text"]) <= 4096 and html.unescape(post["text"])


# Each address, and what its service shows of a post: nothing if it refuses it.
SERVICES = {
    f"https://prod-1.westus.logic.azure.com:443/{FLOW}": teams,
    f"https://a.b.environment.api.powerplatform.com/powerautomate/automations/direct/{FLOW}": teams,
    f"https://chat.googleapis.com/v1/spaces/AAA/messages?key=k&token={SECRET}": google_chat,
    f"https://discord.com/api/webhooks/123/{SECRET}": discord,
    f"https://hooks.slack.com/services/T1/B2/{SECRET}": slack,
    f"mmosts://chat.example/{SECRET}?emojis=yes&optional=yes": mattermost,
    f"tgram://123456789:{SECRET}/12345": telegram,
}
each_service = pytest.mark.parametrize("url", SERVICES, ids=[s.__name__ for s in SERVICES.values()])


class StandIn:
    """`failure` is a status to answer with, or an error to raise."""

    def __init__(self, rules):
        self.rules, self.limit, self.failure, self.shown, self.refused = rules, 10**6, None, [], 0

    def answer(self, request, **_):
        assert SECRET in request.url
        if isinstance(self.failure, type):
            raise self.failure(request.url)
        size = len(request.body)
        text = size <= self.limit and self.rules(json.loads(request.body), size)
        response = requests.Response()
        response.status_code = self.failure or (200 if text else 400)
        response.request, response.url = request, request.url
        if response.status_code == 200:
            self.shown.append(text)
            response.raw = io.BytesIO(b"ok")
        else:
            self.refused += 1
            response.headers["Location"] = request.url
            response.raw = io.BytesIO(json.dumps({"description": request.url}).encode())
        return response


@pytest.fixture
def service(url, monkeypatch):
    stand_in = StandIn(SERVICES[url])
    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", stand_in.answer)
    return stand_in


@pytest.fixture
def without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    monkeypatch.delitem(sys.modules, "consumer.outlets.chat", raising=False)


@each_service
def test_an_alert_arrives_with_its_link_and_names_stay_text(url, service):
    names = ["fb_1", "<at>bo</at>", "<!channel>", "<users/all>", "@everyone", "[a](http://b.c)"]
    names += [":smile:", "{{app_id}}", "_a_", "__b__", "*c*", "~d~", "||e||", "\\n# f", "a.example"]
    send_all(webhook_at(url, PAGE), alerts(1, names), "my_worker")
    (text,) = service.shown
    words, link = filter(None, text.splitlines())
    assert link == f"{PAGE}?name=my_worker&show=alert%3A1000-0"
    heading, listed = words.split(" members: ")
    assert heading == "triest my_worker: 1970-01-01 00:00:00 UTC. Group 1 appeared, with 15"
    assert listed.startswith("fb_1, ")
    assert "smile" in listed
    assert listed.endswith("a[.]example")
    assert not re.search(r"[<>@(/:{*~|\\#]|\b_|_\b", listed)


@each_service
@pytest.mark.parametrize("count", [1, 5000])
def test_the_largest_post_is_within_the_limit(url, service, count):
    many = alerts(count, [f"{n:😀>60}" for n in range(200)])
    send_all(webhook_at(url, f"https://{'a' * 490}/"), many, "." * 249)
    (text,) = service.shown
    assert not service.refused
    assert f"alert%3A{many[-1].id}" in text
    assert count == 1 or "5,000 alerts" in text


@each_service
def test_a_refused_post_is_sent_smaller(url, service):
    service.limit = 800
    send_all(webhook_at(url, None), alerts(1, [f"{n:é>100}" for n in range(200)]))
    assert service.refused
    assert "Alert 1000-0" in service.shown[0]


@each_service
@pytest.mark.parametrize("failure", [302, 404, requests.ConnectionError, RuntimeError])
def test_a_failure_is_retried_and_no_log_shows_the_url(url, service, failure, logged, capfd):
    service.failure = failure
    with pytest.raises(Retry, match="--alert-webhook") as raised:
        webhook_at(url, None).send("w", alerts(1))
    assert isinstance(failure, type) or str(failure) in str(raised.value)
    assert service.refused <= 1
    assert SECRET not in f"{raised.value} {logged.text} {capfd.readouterr()}"


@pytest.mark.parametrize("url", [f"nochat://{SECRET}", f"https://discord.com/api/v9/{SECRET}"])
def test_an_address_that_apprise_cannot_read_is_refused(url, logged):
    with pytest.raises(Stop, match="Apprise cannot read") as raised:
        webhook_at(url, None)
    assert SECRET not in f"{raised.value} {logged.text}"


@each_service
@pytest.mark.usefixtures("without_the_extra")
def test_without_the_extra_a_service_that_takes_no_json_is_refused(url):
    if SERVICES[url] is slack:
        assert isinstance(webhook_at(url, None), JsonWebhook)
    else:
        with pytest.raises(Stop, match=r"pip install '.\[chat\]'"):
            webhook_at(url, None)


@pytest.mark.parametrize(
    "url",
    [
        "https://discord.com/api/webhooks/123/abc/slack",
        "https://chat.example/hooks/abc",
        "https://maker.ifttt.com/use/abc",  # Apprise knows it, but a program may read our JSON.
        f"json+https://prod-1.westus.logic.azure.com/{FLOW}",
    ],
)
def test_any_other_address_gets_the_json(url):
    assert isinstance(webhook_at(url, None), JsonWebhook)
