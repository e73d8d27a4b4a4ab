"""Posts alerts as text to a chat service, through Apprise. It needs the extra `chat`."""

import logging
import re
from collections.abc import Sequence

from apprise import Apprise, AppriseAsset, NotifyFormat

from consumer.outlets.messages import TEXT_BYTES, text
from consumer.outlets.posting import NotTaken, Post, PostingOutlet
from consumer.runtime.errors import Stop
from consumer.store.findings import Alert

_STATUS = re.compile(r"\berror=([1-5][0-9][0-9])\b")
_LINK = re.compile(r"^https?://\S+$", re.MULTILINE)


class _AppriseLog(logging.Filter):
    """Drops all of Apprise's log, which quotes URLs and answers, and keeps only an HTTP status."""

    status: int | None = None

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and (found := _STATUS.search(record.getMessage())):
            self.status = int(found[1])
        return False


_apprise_log = _AppriseLog()
logging.getLogger("apprise").addFilter(_apprise_log)


class Chat(PostingOutlet):
    """Raises Stop if Apprise cannot read the URL."""

    def __init__(self, url: str, dashboard: str | None = None) -> None:
        super().__init__(dashboard)
        # No icon is fetched from elsewhere, and a redirect would deliver nothing.
        asset = AppriseAsset(app_id="triest", image_url_mask="", http_redirects=False)
        if (service := Apprise.instantiate(url, asset)) is None:
            raise Stop(
                "Apprise cannot read --alert-webhook. Give the whole URL that the chat service "
                "shows, or Apprise's own form of it, such as discord://ID/TOKEN."
            )
        # Posts are paced already. A second for each would leave alerts behind at a stop.
        service.request_rate_per_sec = 0
        self._service = service
        # Only HTML needs converting. Apprise's escapes for Markdown would break the links.
        self._format = NotifyFormat.TEXT if service.resolve_format() == NotifyFormat.HTML else None

    def _compose(self, name: str, alerts: Sequence[Alert], room: int) -> Post:
        words = text(
            name, alerts, self._dashboard, min(room, TEXT_BYTES, self._service.body_maxlen)
        )
        if "workflows" in self._service.schemas():  # A card in Teams makes no link of a bare URL.
            words = _LINK.sub(r"[Open the alert](\g<0>)", words).replace("\n", "\n\n")
        return Post(words.encode(), len(alerts))

    def _post(self, data: bytes) -> None:
        _apprise_log.status = None
        try:
            # Unlike `Apprise.notify`, this neither expands emoji nor hides a failure.
            is_sent = self._service.notify(body=data.decode(), body_format=self._format)
        except Exception as error:  # Each service has its own code, and its own libraries.
            raise NotTaken(type(error).__name__) from None
        if not is_sent:
            raise NotTaken(_apprise_log.status or "no connection, or a refusal")
