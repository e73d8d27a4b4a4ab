"""The user's Kafka settings, and clients made from them that can say why a broker is away."""

import logging
import re
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from confluent_kafka import KafkaError, KafkaException

from consumer.kafka import msk
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.logs import log

Client = TypeVar("Client")

DEFAULT_BROKERS = "localhost:9092"

_SECRET_KEY = re.compile(r"password|secret|passphrase|jaas|key\.pem|oauthbearer\.config|user\.info")
_PARTITION_BYTES = "max.partition.fetch.bytes"
_HINTS = {
    "GSSAPI": "Set sasl.mechanism to PLAIN, SCRAM-SHA-256 or -512, OAUTHBEARER or AWS_MSK_IAM.",
    "JAAS": "Set sasl.mechanism, sasl.username and sasl.password instead.",
    "truststore": "Set ssl.ca.location to a PEM file instead.",
}


class KafkaConfig:
    """librdkafka properties: those of a file, then each `key=value`, then the brokers."""

    def __init__(
        self, brokers: str | None = None, file: Path | None = None, overrides: Sequence[str] = ()
    ) -> None:
        self.properties = _read_properties(file) if file else {}
        for number, override in enumerate(overrides, 1):
            self.properties.update([_split(override, f"-X option number {number}")])
        alias = self.properties.pop("metadata.broker.list", DEFAULT_BROKERS)
        self.brokers = brokers or self.properties.get("bootstrap.servers", alias)
        self.properties["bootstrap.servers"] = self.brokers
        self._login: dict[str, Any] = {}
        for key in ("sasl.mechanism", "sasl.mechanisms"):
            if self.properties.get(key, "").upper() == msk.MECHANISM:
                del self.properties[key]
                self._login = {"security.protocol": "SASL_SSL", **msk.iam_settings(self.brokers)}
        self._last_error = ""

    def client(
        self,
        kind: type[Client],
        defaults: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        on_log: Callable[[str], None] | None = None,
    ) -> Client:
        """A consumer, producer or admin client. The user's settings beat `defaults`, not `fixed`.

        `on_log` gets the client's own log, whenever the client is polled.
        """
        fixed = fixed or {}
        for key, value in fixed.items():
            if self.properties.get(key, str(value)).lower() != str(value).lower():
                log.warning("Ignoring the Kafka setting %s: triest needs it to be %s.", key, value)
        # librdkafka logs each failed connection; `unreachable` says the same once.
        logger = logging.Logger("librdkafka")
        logger.addHandler(_Forward(on_log or self._log_debug))
        settings = {
            "client.id": "triest",
            "allow.auto.create.topics": False,
            "reconnect.backoff.max.ms": 2000,
            "socket.keepalive.enable": True,
            **(defaults or {}),
            **self._login,
            **self.properties,
            **fixed,
            "error_cb": self._note_error,
            "logger": logger,
        }
        if "fetch.max.bytes" in self.properties and _PARTITION_BYTES not in self.properties:
            settings.pop(_PARTITION_BYTES, None)  # Ours is a share of our own fetch size.
        if "group.id" in fixed and "fetch.max.bytes" in settings:
            # It is meant for producers, but a consumer refuses one that is above its fetch size.
            settings["message.max.bytes"] = 16 << 10
        try:
            return kind(settings)  # type: ignore[call-arg]
        except (KafkaException, ValueError, TypeError) as error:
            reason = self.explain(error)
            hint = next((hint for word, hint in _HINTS.items() if word in reason), "")
            remedy = hint or "Correct it in --kafka-config or -X; the names are librdkafka's."
            raise Stop(f"A Kafka setting was refused: {reason}. {remedy}") from None

    def explain(self, error: object) -> str:
        """The words of a client's error, without any secret."""
        if isinstance(error, KafkaException) and error.args:
            error = error.args[0]
        text = error.str() if isinstance(error, KafkaError) else str(error)
        for key, value in self.properties.items():
            if value and _SECRET_KEY.search(key):
                text = text.replace(value, "***")
        return text.rstrip(". ")

    def unreachable(self, error: object) -> Retry:
        """What to raise when a request timed out. Poll the client first, to learn the cause."""
        cause, self._last_error = self._last_error or self.explain(error), ""
        return Retry(
            f"Kafka at {self.brokers} does not answer ({cause}). "
            "Check that it is running, and check --brokers and the security settings."
        )

    def _log_debug(self, line: str) -> None:
        if "debug" in self.properties:
            log.info("librdkafka: %s", self.explain(line))

    def _note_error(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_error = re.sub(r" \(after \d+ms in state .*", "", self.explain(error))


def close_within(consumer: Any, seconds: float = 3) -> None:
    """With a commit pending and its broker away, `close` may hang, so it runs on a thread."""
    closing = threading.Thread(target=consumer.close, name="close", daemon=True)
    closing.start()
    closing.join(seconds)


class _Forward(logging.Handler):
    def __init__(self, receive: Callable[[str], None]) -> None:
        super().__init__()
        self._receive = receive

    def emit(self, record: logging.LogRecord) -> None:
        self._receive(record.getMessage())


def _read_properties(file: Path) -> dict[str, str]:
    try:
        lines = file.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise Stop(f"Cannot read {file}: {cause}. Check --kafka-config.") from None
    return dict(
        _split(line, f"Line {number} of {file}")
        for number, line in enumerate(lines, 1)
        if line.strip() and line.lstrip()[0] not in "#!"
    )


def _split(setting: str, where: str) -> tuple[str, str]:
    key, equals, value = setting.partition("=")
    if not equals or not re.fullmatch(r"[\w.]+", key.strip()):
        # The text itself may be a secret, so it is not shown.
        raise Stop(f"{where} is not a Kafka setting. Write it as key=value.")
    return key.strip(), value.strip()
