"""What `triest relay` was asked to do, and what its parts share for the life of the process."""

from dataclasses import dataclass, field

from consumer.decode.decoder import Decoder
from consumer.decode.settings import FormatSettings
from consumer.kafka.config import KafkaConfig
from consumer.kafka.gaps import GapPolicy
from consumer.kafka.start import EARLIEST, Start
from consumer.kafka.watcher import TopicState, TopicWatcher
from consumer.relay.stats import RelayStats
from consumer.runtime.backoff import Backoff
from consumer.runtime.clock import SYSTEM_CLOCK, Clock
from consumer.runtime.monitoring import Monitor
from consumer.runtime.signals import StopFlag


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
    accept_new_options: bool = False

    @property
    def gap_policy(self) -> GapPolicy:
        return GapPolicy(self.accept_gap, is_relay=True)


@dataclass
class RelayContext:
    """The parts that outlive a failure. `first` is the input topic as it was at the start."""

    job: RelayJob
    stop: StopFlag
    monitor: Monitor
    decoder: Decoder
    source: TopicWatcher
    output: TopicWatcher
    first: TopicState
    transactional_id: str
    stats: RelayStats
    clock: Clock = SYSTEM_CLOCK
    backoff: Backoff = field(default_factory=lambda: Backoff("Relaying"))

    def keep_waiting(self) -> bool:
        """Whether to go on waiting for the brokers. Each call counts as a sign of life."""
        self.monitor.beat()
        return not self.stop.is_set
