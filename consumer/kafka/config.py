"""The user's Kafka settings, the clients made from them, and the wording of their errors."""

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
# Remedies for Java's settings, by a word in librdkafka's refusal of them.
_HINTS = {
    "GSSAPI": "Set sasl.mechanism to PLAIN, SCRAM-SHA-256 or -512, OAUTHBEARER or AWS_MSK_IAM.",
    "JAAS": "Set sasl.mechanism, sasl.username and sasl.password instead.",
    "truststore": "Set ssl.ca.location to a PEM file instead.",
}

_RAISE_SIZE = "Raise the topic's max.message.bytes, or give its value with -X message.max.bytes=N."
_CHECK_LOG = "Check the broker's log."
# The errors that a retry cannot cure, each with what an operator must do.
_REMEDIES = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "Grant this user access to the topic.",
    KafkaError.GROUP_AUTHORIZATION_FAILED: "Grant this user Read on the consumer group (--group).",
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: (
        "Grant this user Write on the transactional ids that begin with the name of --group."
    ),
    KafkaError.CLUSTER_AUTHORIZATION_FAILED: "Grant this user IdempotentWrite on the cluster.",
    KafkaError.INCONSISTENT_GROUP_PROTOCOL: "Another program uses the group. Change --group.",
    KafkaError.INVALID_SESSION_TIMEOUT: "Set -X session.timeout.ms within the brokers' limits.",
    KafkaError.INVALID_TRANSACTION_TIMEOUT: "Lower -X transaction.timeout.ms.",
    KafkaError.FENCED_INSTANCE_ID: "Give each relay its own group.instance.id, or none.",
    KafkaError.INVALID_RECORD: (
        "A compacted topic cannot hold a stream of events. Use one with cleanup.policy=delete."
    ),
    KafkaError.MSG_SIZE_TOO_LARGE: _RAISE_SIZE,
    KafkaError.RECORD_LIST_TOO_LARGE: _RAISE_SIZE,
    # After these errors, the client would skip the messages that it could not read.
    KafkaError.INVALID_MSG: _CHECK_LOG,
    KafkaError._BAD_MSG: _CHECK_LOG,
    KafkaError._BAD_COMPRESSION: _CHECK_LOG,
    KafkaError._NOT_IMPLEMENTED: _CHECK_LOG,
}


class KafkaConfig:
    """librdkafka's properties. `brokers` overrides each `key=value`, which overrides the file."""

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
        """Make a consumer, a producer or an admin client. Raises Stop if a setting is refused.

        The user's settings override `defaults`, but not `fixed`. `on_log` gets the lines of the
        client's own log whenever the client is polled.
        """
        fixed = fixed or {}
        for key, value in fixed.items():
            if self.properties.get(key, str(value)).lower() != str(value).lower():
                log.warning("Ignoring the Kafka setting %s: triest needs it to be %s.", key, value)
        # librdkafka would log every failed connection, which `unreachable` reports just once.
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
            # Our limit for a partition is a share of our fetch size, which the user has replaced.
            settings.pop(_PARTITION_BYTES, None)
        if "group.id" in fixed and "fetch.max.bytes" in settings:
            # Only producers use this setting, but a consumer fails if it exceeds the fetch size.
            settings["message.max.bytes"] = 16 << 10
        try:
            return kind(settings)  # type: ignore[call-arg]
        except (KafkaException, ValueError, TypeError) as error:
            reason = self.explain(error)
            hint = next((hint for word, hint in _HINTS.items() if word in reason), "")
            hint = hint or "Correct it in --kafka-config or -X; the names are librdkafka's."
            raise Stop(f"A Kafka setting was refused: {reason}. {hint}") from None

    def explain(self, error: object) -> str:
        """The text of a client's error, with any secret masked."""
        if isinstance(error, KafkaException) and error.args:
            error = error.args[0]
        text = error.str() if isinstance(error, KafkaError) else str(error)
        for key, value in self.properties.items():
            if value and _SECRET_KEY.search(key):
                text = text.replace(value, "***")
        return text.rstrip(". ")

    def unreachable(self, error: object) -> Retry:
        """The error for a request that timed out. Poll the client first, to learn the cause."""
        cause, self._last_error = self._last_error or self.explain(error), ""
        return Retry(
            f"Kafka at {self.brokers} does not answer ({cause}). "
            "Check that it is running, and check --brokers and the security settings."
        )

    def refused(self, request: str, error: KafkaError) -> Retry | Stop:
        """The error for a refused request, such as "a transaction". It is Stop if it will recur."""
        cause = f"Kafka at {self.brokers} refused {request} ({self.explain(error)})."
        if error.code() in _REMEDIES:
            return Stop(f"{cause} Nothing is lost. {remedy(error)}")
        return Retry(f"{cause} {remedy(error)}")

    def _log_debug(self, line: str) -> None:
        if "debug" in self.properties:
            log.info("librdkafka: %s", self.explain(line))

    def _note_error(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_error = re.sub(r" \(after \d+ms in state .*", "", self.explain(error))


def remedy(error: KafkaError) -> str:
    if error.code() == KafkaError._MSG_TIMED_OUT:
        return "Check that the brokers are running and that enough replicas are in sync."
    return _REMEDIES.get(error.code(), _CHECK_LOG)


def close_within(consumer: Any, seconds: float = 3) -> None:
    """Close on a thread, because `close` can hang if a commit is waiting for a lost broker."""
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
