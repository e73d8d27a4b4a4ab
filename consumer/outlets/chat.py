"""Posts alerts as text to a chat service, through Apprise. It needs the extra `chat`."""

import logging
import re
from collections.abc import Sequence

from apprise import Apprise, AppriseAsset, NotifyFormat

from consumer.alerts.stored import Alert
from consumer.outlets.messages import TEXT_BYTES, text
from consumer.outlets.webhook import Post, PostFailed, Webhook
from consumer.runtime.errors import Stop

_STATUS = re.compile(r"\berror=([1-5][0-9][0-9])\b")
_LINK = re.compile(r"^https?://\S+$", re.MULTILINE)


class _AppriseLog(logging.Filter):
    """Silences Apprise's log, which quotes secret URLs.

    Apprise reports a failure's HTTP status nowhere else, so this also picks that out of the log.
    """

    status: int | None = None

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and (found := _STATUS.search(record.getMessage())):
            self.status = int(found[1])
        return False


_apprise_log = _AppriseLog()
logging.getLogger("apprise").addFilter(_apprise_log)


class ChatWebhook(Webhook):
    """Raises Stop if Apprise cannot read the URL."""

    def __init__(self, url: str, dashboard: str | None = None) -> None:
        super().__init__(dashboard)
        # Posts must not link to Apprise's icon, and following a redirect would deliver nothing.
        asset = AppriseAsset(app_id="triest", image_url_mask="", http_redirects=False)
        if (service := Apprise.instantiate(url, asset)) is None:
            raise Stop(
                "Apprise cannot read --alert-webhook. Give the whole URL that the chat service "
                "shows, or Apprise's own form of it, such as discord://ID/TOKEN."
            )
        # `Webhook` limits the rate. Apprise's own pause of a second after each post would leave
        # alerts undelivered when the worker stops.
        service.request_rate_per_sec = 0
        self._service = service
        # Apprise converts our text only for HTML, since its escapes for Markdown break the links.
        self._format = NotifyFormat.TEXT if service.resolve_format() == NotifyFormat.HTML else None

    def _compose(self, name: str, alerts: Sequence[Alert], room: int) -> Post:
        words = text(
            name, alerts, self._dashboard, min(room, TEXT_BYTES, self._service.body_maxlen)
        )
        if "workflows" in self._service.schemas():  # Teams does not turn a bare URL into a link.
            words = _LINK.sub(r"[Open the alert](\g<0>)", words).replace("\n", "\n\n")
        return Post(words.encode(), len(alerts))

    def _post(self, data: bytes) -> None:
        _apprise_log.status = None
        try:
            # Unlike `Apprise.notify`, this neither expands emoji nor hides a failure.
            is_sent = self._service.notify(body=data.decode(), body_format=self._format)
        except Exception as error:  # Each service's plugin raises its own kinds of error.
            raise PostFailed(type(error).__name__) from None
        if not is_sent:
            raise PostFailed(_apprise_log.status or "no connection, or a refusal")
