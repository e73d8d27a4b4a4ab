"""The life of a `triest relay` process: check, relay, and start over after a failure."""

import contextlib
import gc
import uuid

from consumer.decode.decoder import Decoder
from consumer.kafka.dead_letters import DeadLetters
from consumer.kafka.versions import require_fencing
from consumer.kafka.watcher import TopicWatcher
from consumer.relay.job import RelayContext, RelayJob
from consumer.relay.loop import RELAY_MEMORY_BYTES, Relay
from consumer.relay.output import create_if_missing
from consumer.relay.stats import RelayStats
from consumer.runtime.compiling import compile_ahead
from consumer.runtime.errors import Retry
from consumer.runtime.logs import log
from consumer.runtime.memory import check_memory, give_threads_their_own_heaps
from consumer.runtime.monitoring import Monitor
from consumer.runtime.signals import StopFlag


def serve(job: RelayJob, stop: StopFlag, monitor: Monitor) -> None:
    """Brokers that are away at the start are an error. Ones that go away later are waited for."""
    give_threads_their_own_heaps()
    monitor.values["active"] = 0
    check_memory("A relay", 0, RELAY_MEMORY_BYTES, "Give it more memory.")
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(
            TopicWatcher(job.kafka, job.topic, job.format.tombstones_delete)
        )
        first = source.refresh()
        require_fencing(job.kafka, first.topic)
        if job.dead_letter_topic:
            DeadLetters(job.kafka, job.dead_letter_topic).check_topic(source.topics)
        create_if_missing(job.kafka, source.topics, job.to, like=job.topic)
        output = stack.enter_context(TopicWatcher(job.kafka, job.to))
        decoder = Decoder(job.format)
        with monitor.long_step():  # Before joining, so that no partition waits for it.
            compile_ahead(decoder.compile)
        # Each batch's messages would otherwise set off scans of all that numba has imported.
        gc.freeze()
        # Kafka fences relays by their place in the group, so this need only be unique.
        name = f"{job.group}-{uuid.uuid4().hex}"
        stats = RelayStats(monitor)
        log.info("Joining the group %s, to relay %s to %s.", job.group, job.topic, job.to)
        _persist(RelayContext(job, stop, monitor, decoder, source, output, first, name, stats))
    log.info(
        "Stopped after %s events, and %s rejected.", f"{stats.events:,}", f"{stats.rejected:,}"
    )


def _persist(context: RelayContext) -> None:
    """There is one recovery from every failure, the same as from a crash: new clients."""
    while not context.stop.is_set:
        try:
            with contextlib.closing(Relay(context)) as relay:
                relay.run()
            return
        except Retry as error:
            context.monitor.values["active"] = 0
            context.monitor.report(ready=False)
            if not context.stop.is_set:
                context.stop.sleep(context.backoff.failed(error))
        gc.collect()  # The clients and their callbacks refer to each other.
