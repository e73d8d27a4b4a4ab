"""What all webhooks share: the limits on how often they get a post, and on its size.

A webhook's URL is a secret, and never appears in an error or in the log.
"""

import math
import time
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from consumer.alerts.stored import Alert
from consumer.outlets.delivery import Outlet
from consumer.runtime.errors import Retry
from consumer.runtime.logs import log

# A token bucket: after a burst of posts, one goes out in each period, with all the waiting alerts.
BURST, PERIOD_SECONDS = 20, 30
# While the worker is catching up, alerts are held for this long, and then posted together.
CATCHING_UP_SECONDS = 600
POST_BYTES = 200_000  # Mattermost accepts 300 kB.
# Some receivers answer a large post with 403 or 500, or hang up. So after this many failures of any
# kind, smaller posts are tried too.
FAILURES_BEFORE_SMALLER = 10

_TOO_LARGE = (400, 413)
_MOST_PAUSE_SECONDS = 300


class Post(NamedTuple):
    data: bytes
    alerts: int  # How many of the waiting alerts it holds, counted from the oldest.


class PostFailed(Retry):
    """`cause` is an HTTP status or an error's type. The error's text could quote the URL."""

    def __init__(self, cause: int | str, pause_seconds: float = 0) -> None:
        what = f"It answered {cause}" if isinstance(cause, int) else f"It took no post ({cause})"
        super().__init__(f"{what}. Check --alert-webhook.")
        self.cause, self.pause_seconds = cause, pause_seconds


class Webhook(Outlet):
    kind = "webhook"

    def __init__(self, dashboard: str | None) -> None:
        self._dashboard = dashboard
        self._posts_left = float(BURST)
        self._refilled_at = self._held_since = time.monotonic()
        self._paused_until = -math.inf
        self._failures = 0  # Since the last post that succeeded.

    @abstractmethod
    def _compose(self, name: str, alerts: Sequence[Alert], room: int) -> Post:
        """A post of at most `room` bytes. If none fits, the smallest possible post."""

    @abstractmethod
    def _post(self, data: bytes) -> None:
        """Raises PostFailed."""

    def is_ready(self, catching_up: bool) -> bool:
        now = time.monotonic()
        earned, self._refilled_at = (now - self._refilled_at) / PERIOD_SECONDS, now
        self._posts_left = min(self._posts_left + earned, BURST)
        if not catching_up:
            self._held_since = now
        is_held = catching_up and now < self._held_since + CATCHING_UP_SECONDS
        return self._posts_left >= 1 and now >= self._paused_until and not is_held

    def send(self, name: str, alerts: Sequence[Alert]) -> int:
        was_held = time.monotonic() >= self._held_since + CATCHING_UP_SECONDS
        all_at_once = was_held or len(alerts) > self._posts_left
        count = self._post_shrinking(name, alerts if all_at_once else alerts[:1])
        self._posts_left -= 1
        if count == len(alerts):
            self._held_since = time.monotonic()
        return count

    def _post_shrinking(self, name: str, alerts: Sequence[Alert]) -> int:
        """Post the alerts. While the size may be why that fails, try again with half the size."""
        post = first = self._compose(name, alerts, POST_BYTES)
        is_stuck = self._failures > 0 and self._failures % FAILURES_BEFORE_SMALLER == 0
        while True:
            try:
                self._post(post.data)
                break
            except PostFailed as error:
                if error.cause in _TOO_LARGE or (is_stuck and not error.pause_seconds):
                    smaller = self._compose(name, alerts, len(post.data) // 2)
                    if len(smaller.data) < len(post.data):
                        post = smaller
                        continue
                self._failures += 1
                pause = min(error.pause_seconds, _MOST_PAUSE_SECONDS)
                self._paused_until = time.monotonic() + pause
                raise
        self._failures = 0
        if post is not first:
            log.warning(
                "The webhook refused a post of %d bytes, and took one of %d. Any alert that was "
                "shortened is whole in Redis.",
                *(len(first.data), len(post.data)),
            )
        return post.alerts
