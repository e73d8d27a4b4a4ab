"""Posts alerts as JSON: to a program, or to a service that accepts Slack's format."""

import base64
import http.client
import json
import math
import urllib.error
import urllib.request
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote, urlsplit

from consumer.alerts.stored import Alert
from consumer.outlets.messages import (
    TEXT_BYTES,
    bare,
    count_fitting,
    message,
    shortened,
    size,
    text,
)
from consumer.outlets.webhook import Post, PostFailed, Webhook

TIMEOUT_SECONDS = 10


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST becomes a GET, which would succeed and deliver nothing."""

    def redirect_request(self, *_: Any) -> None:
        return None


class JsonWebhook(Webhook):
    def __init__(self, url: str, dashboard: str | None = None) -> None:
        super().__init__(dashboard)
        parts = urlsplit(url)
        login, _, host = parts.netloc.rpartition("@")
        self._url = parts._replace(netloc=host).geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": "triest"}
        if login:
            secret = base64.b64encode(unquote(login if ":" in login else f"{login}:").encode())
            self._headers["Authorization"] = f"Basic {secret.decode()}"
        self._opener = urllib.request.build_opener(_NoRedirects)

    def _compose(self, name: str, alerts: Sequence[Alert], room: int) -> Post:
        """The post's `text` is for people, and its `alerts` are for programs.

        A post holds the alerts that fit whole. In a flood, the posts that the rate limit still
        allows would not be enough for that. Then it holds its share of the alerts, and the older
        ones are shortened.
        """
        text_room = min(TEXT_BYTES, room // 6)
        room -= 3 * text_room + 50  # Escapes can triple the text, and the keys take under 50.
        rows = [message(name, alert, self._dashboard) for alert in alerts]
        for row in rows:
            row.pop("links", None)
        share = math.ceil(len(rows) / max(self._posts_left, 1))
        least = count_fitting((size(bare(row)) for row in rows[:share]), room // 2)
        rows = rows[: max(count_fitting(map(size, rows), room), least, 1)]
        # Reserve room for every alert's id, and give what remains to the newest alerts first.
        room -= sum(size(bare(row)) for row in rows)
        for at in reversed(range(len(rows))):
            room += size(bare(rows[at]))
            rows[at] = shortened(rows[at], room)
            room -= size(rows[at])
        words = text(name, alerts[: len(rows)], self._dashboard, text_room)
        body = {"text": words, "mrkdwn": False, "alerts": rows}
        return Post(json.dumps(body).encode(), len(rows))

    def _post(self, data: bytes) -> None:
        request = urllib.request.Request(self._url, data, self._headers)
        try:
            self._opener.open(request, timeout=TIMEOUT_SECONDS).close()
        except urllib.error.HTTPError as error:
            error.close()
            pause = error.headers.get("Retry-After", "")
            raise PostFailed(error.code, float(pause) if pause.isdecimal() else 0) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise PostFailed(type(getattr(error, "reason", error)).__name__) from None
