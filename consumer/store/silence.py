"""How long a server has served no request, for those who cannot wait out every timeout."""

import contextlib
import threading
import time
from collections.abc import Iterator

from consumer.runtime.errors import Retry


class Silence:
    """It begins with a request, and lasts until any is served. Safe to share between threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting = 0
        self._since: float | None = None

    def seconds(self) -> float:
        since = self._since
        return 0 if since is None else time.monotonic() - since

    @contextlib.contextmanager
    def request(self) -> Iterator[None]:
        """A block that raises Retry was not served."""
        served = True
        with self._lock:
            self._waiting += 1
            self._since = self._since or time.monotonic()
        try:
            yield
        except Retry:
            served = False
            raise
        finally:
            with self._lock:
                self._waiting -= 1
                if served:
                    self._since = time.monotonic() if self._waiting else None
