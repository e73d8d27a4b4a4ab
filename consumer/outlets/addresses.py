"""Chooses, from the URL of `--alert-webhook`, whether to post JSON or a chat service's text."""

import contextlib
import re
from urllib.parse import urlsplit

from consumer.outlets.delivery import Outlet
from consumer.outlets.json_webhook import JsonWebhook
from consumer.runtime.errors import Stop
from consumer.runtime.extras import needs_extra
from consumer.runtime.options import is_http_url

# These match a URL's host and path. Teams would silently drop our JSON, and Google Chat and Discord
# would refuse it.
_TAKES_NO_JSON = re.compile(
    r"[^/]+\.(logic\.azure|(power|apps)platform)\.[^/]+/.*/triggers/manual/paths/invoke/?"
    r"|chat\.googleapis\.com/.*"
    r"|([^/]+\.)?discord(app)?\.com/(?!.*/slack/?$).*"
)
_SLACK = re.compile(r"hooks\.slack(-gov)?\.com/services/.*")


def webhook_at(url: str, dashboard: str | None) -> Outlet:
    """Raises Stop if alerts could not be delivered there. The prefix `json+` forces JSON."""
    plain = url.removeprefix("json+")
    if not is_http_url(plain):
        return _chat(url, dashboard)
    if plain == url:
        parts = urlsplit(url)
        place = f"{parts.hostname}{parts.path}"
        if _TAKES_NO_JSON.fullmatch(place):
            return _chat(url, dashboard)
        if _SLACK.fullmatch(place):
            with contextlib.suppress(Stop):  # Without Apprise, Slack can take the JSON.
                return _chat(url, dashboard)
    return JsonWebhook(plain, dashboard)


def _chat(url: str, dashboard: str | None) -> Outlet:
    with needs_extra("chat", "The service of --alert-webhook"):
        from consumer.outlets.chat import ChatWebhook
    return ChatWebhook(url, dashboard)
