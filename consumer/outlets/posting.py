"""When a webhook gets a post, and how large. Its URL is a secret, and is never shown."""

import math
import time
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from consumer.outlets.courier import Outlet
from consumer.runtime.errors import Retry
from consumer.runtime.logs import log
from consumer.store.findings import Alert

# After this many posts in a row, one goes out in each period, with all that has gathered.
BURST, PERIOD_SECONDS = 20, 30
# While the worker is catching up, alerts gather for this long.
CATCHING_UP_SECONDS = 600
POST_BYTES = 200_000  # Mattermost takes 300 kB.
# Some receivers answer a large post with 403 or 500, or hang up. So after this many failures of any
# kind, smaller posts are tried too.
FAILURES_BEFORE_SMALLER = 10

_TOO_LARGE = (400, 413)
_MOST_PAUSE_SECONDS = 300


class Post(NamedTuple):
    data: bytes
    alerts: int  # How many of the first it covers.


class NotTaken(Retry):
    """`cause` is the answer's status, or else the kind of error, whose text may quote the URL."""

    def __init__(self, cause: int | str, pause_seconds: float = 0) -> None:
        what = f"It answered {cause}" if isinstance(cause, int) else f"It took no post ({cause})"
        super().__init__(f"{what}. Check --alert-webhook.")
        self.cause, self.pause_seconds = cause, pause_seconds


class PostingOutlet(Outlet):
    kind = "webhook"

    def __init__(self, dashboard: str | None) -> None:
        self._dashboard = dashboard
        self._posts_left = float(BURST)
        self._counted_at = self._opened_at = time.monotonic()
        self._paused_until = -math.inf
        self._failures = 0  # In a row.

    @abstractmethod
    def _compose(self, name: str, alerts: Sequence[Alert], room: int) -> Post:
        """Of at most `room` bytes, or else the smallest that can be."""

    @abstractmethod
    def _post(self, data: bytes) -> None:
        """Raises NotTaken."""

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
        is_gathered = is_held_over or len(alerts) > self._posts_left
        count = self._post_what_is_taken(name, alerts if is_gathered else alerts[:1])
        self._posts_left -= 1
        if count == len(alerts):
            self._opened_at = time.monotonic()
        return count

    def _post_what_is_taken(self, name: str, alerts: Sequence[Alert]) -> int:
        """Halves a post that may have been refused for its size, for as long as that can be."""
        post = first = self._compose(name, alerts, POST_BYTES)
        is_stuck = self._failures > 0 and self._failures % FAILURES_BEFORE_SMALLER == 0
        while True:
            try:
                self._post(post.data)
                break
            except NotTaken as error:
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
