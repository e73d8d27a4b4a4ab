"""What `triest relay` was asked to do."""

from dataclasses import dataclass

from consumer.formats.settings import FormatSettings
from consumer.kafka.config import KafkaConfig
from consumer.kafka.start import EARLIEST, Start


@dataclass(frozen=True)
class RelayJob:
    """`max_delay` is in seconds."""

    kafka: KafkaConfig
    topic: str
    to: str
    group: str
    format: FormatSettings
    max_delay: float
    dead_letter_topic: str | None
    max_rejects: int
    accept_gap: bool
    exit_at_end: bool
    start: Start = EARLIEST
