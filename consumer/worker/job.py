"""What `triest run` was asked to do, and what its parts share for the life of the process."""

from dataclasses import dataclass, field
from pathlib import Path

from consumer.alerts.rules import AlertRules
from consumer.decode.decoder import Decoder
from consumer.decode.settings import FormatSettings
from consumer.files.settings import FileSettings
from consumer.kafka.config import KafkaConfig
from consumer.kafka.dead_letters import DeadLetters
from consumer.kafka.start import Start
from consumer.kafka.watcher import TopicWatcher
from consumer.outlets.delivery import Outlet
from consumer.runtime.clock import SYSTEM_CLOCK, Clock
from consumer.runtime.monitoring import Monitor
from consumer.runtime.signals import StopFlag
from consumer.store.connection import Redis
from consumer.store.lease import Lease
from sketch.settings import Settings


@dataclass(frozen=True)
class Snapshot:
    """The file of --snapshot.

    Without `reading`, it is read with the options of `topic_format`. Without `taken_at_ms`, it was
    taken when the file was last modified.
    """

    path: Path
    topic_format: FormatSettings
    reading: FileSettings | None = None
    taken_at_ms: int | None = None


@dataclass(frozen=True)
class WorkerJob:
    """The options of `triest run`. The intervals and the lease are in seconds."""

    kafka: KafkaConfig
    redis: Redis
    topic: str
    name: str
    sketch: Settings
    format: FormatSettings
    top: int
    ranking: str  # "calibrated" or "raw".
    alerts: AlertRules
    alert_webhook: str | None = field(repr=False)
    alert_topic: str | None
    order: str  # "partition" or "time".
    publish_interval: float
    checkpoint_interval: float
    lease: float
    dead_letter_topic: str | None
    max_rejects: int
    accept_gap: bool
    exit_at_end: bool
    start: Start | None
    resize: bool
    accept_new_options: bool = False
    publish_vertices: bool = False
    dashboard_url: str | None = None
    snapshot: Snapshot | None = None

    @property
    def waits(self) -> bool:
        """Whether an event waits for the other partitions to reach its time."""
        return bool(self.order == "time" or self.sketch.window)

    @property
    def group(self) -> str:
        return f"triest-{self.name}"


@dataclass(frozen=True)
class WorkerContext:
    job: WorkerJob
    stop: StopFlag
    monitor: Monitor
    lease: Lease
    watcher: TopicWatcher
    decoder: Decoder
    dead_letters: DeadLetters | None
    outlets: list[Outlet]
    clock: Clock = SYSTEM_CLOCK
