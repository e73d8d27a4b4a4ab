"""Posts alerts as JSON that Slack and its like accept. The URL is a secret, and is never shown."""

import base64
import http.client
import json
import math
import string
import time
import urllib.error
import urllib.request
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote, urlsplit

from consumer.outlets.courier import Outlet, message
from consumer.runtime import report
from consumer.runtime.errors import Retry
from consumer.runtime.text import printable
from consumer.store.findings import Alert

# After this many posts in a row, one goes out in each period, with all that has gathered.
BURST, PERIOD_SECONDS = 20, 30
# While the worker is catching up, alerts gather for this long.
CATCHING_UP_SECONDS = 600
TIMEOUT_SECONDS = 10

_TEXT_CHARACTERS, _DETAIL_BYTES = 1900, 200_000  # Discord takes 2,000 characters.
_MOST_PAUSE_SECONDS = 300
# Punctuation becomes its wide form, which no chat reads as markup. Any full stop makes a link.
_INERT = {ord(char): ord(char) + 0xFEE0 for char in string.punctuation if char not in "-_"} | {
    ord(char): "[.]" for char in ".\u3002\uff0e\uff61"
}


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST becomes a GET, which would succeed and deliver nothing."""

    def redirect_request(self, *_: Any) -> None:
        return None


class Webhook(Outlet):
    kind = "webhook"

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        login, _, host = parts.netloc.rpartition("@")
        self._url = parts._replace(netloc=host).geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": "triest"}
        if login:
            secret = base64.b64encode(unquote(login if ":" in login else f"{login}:").encode())
            self._headers["Authorization"] = f"Basic {secret.decode()}"
        self._opener = urllib.request.build_opener(_NoRedirects)
        self._posts_left = float(BURST)
        self._counted_at = self._opened_at = time.monotonic()
        self._paused_until = -math.inf

    def is_open(self, catching_up: bool) -> bool:
        now = time.monotonic()
        self._posts_left = min(self._posts_left + (now - self._counted_at) / PERIOD_SECONDS, BURST)
        self._counted_at = now
        if not catching_up:
            self._opened_at = now
        is_held = catching_up and now < self._opened_at + CATCHING_UP_SECONDS
        return self._posts_left >= 1 and now >= self._paused_until and not is_held

    def send(self, name: str, alerts: Sequence[Alert]) -> int:
        is_held_over = time.monotonic() >= self._opened_at + CATCHING_UP_SECONDS
        alerts = alerts if is_held_over or len(alerts) > self._posts_left else alerts[:1]
        self._post(json.dumps(body(name, alerts)).encode())
        self._posts_left -= 1
        self._opened_at = time.monotonic()
        return len(alerts)

    def _post(self, data: bytes) -> None:
        request = urllib.request.Request(self._url, data, self._headers)
        try:
            self._opener.open(request, timeout=TIMEOUT_SECONDS).close()
        except urllib.error.HTTPError as error:
            error.close()
            if (pause := error.headers.get("Retry-After", "")).isdecimal():
                self._paused_until = time.monotonic() + min(float(pause), _MOST_PAUSE_SECONDS)
            raise Retry(f"It answered {error.code}. Check --alert-webhook.") from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            # Only its kind, since an error's text may quote the URL.
            cause = type(getattr(error, "reason", error)).__name__
            raise Retry(f"It does not answer ({cause}). Check --alert-webhook.") from None


def body(name: str, alerts: Sequence[Alert]) -> dict[str, Any]:
    """`text` is for people. `alerts` is for programs, with the names as they were sent."""
    rows, room = [], _DETAIL_BYTES
    for alert in reversed(alerts):
        row = message(name, alert)
        row.pop("links", None)
        room -= len(json.dumps(row))
        rows.append(row if room > 0 else {field: row[field] for field in ("alert_id", "kind")})
    return {"text": _text(name, alerts), "mrkdwn": False, "alerts": rows[::-1]}


def _text(name: str, alerts: Sequence[Alert]) -> str:
    if len(alerts) == 1:
        text = f"triest {_inert(name)}: {_line(alerts[0], _TEXT_CHARACTERS - 600)}"
        return f"{text}\nAlert {alerts[0].id}"
    text = f"triest {_inert(name)}: {len(alerts):,} alerts. The dashboard lists them. The latest:"
    for alert in reversed(alerts):
        if len(longer := f"{text}\n{_line(alert, 200)}") > _TEXT_CHARACTERS:
            break
        text = longer
    return text


def _line(alert: Alert, room: int) -> str:
    names = []
    for name in map(_inert, alert.names):
        if (room := room - len(name) - 2) < 0:
            break
        names.append(name)
    if more := alert.detail.get("size", len(alert.names)) - len(names):
        names.append(f"{more:,} more")
    row = alert.as_row()
    return f"{report.alert_date(row)}. {report.alert_title(row)}: {', '.join(names)}"


def _inert(name: str) -> str:
    return printable(name).translate(_INERT)
