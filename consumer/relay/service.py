"""The life of a `triest relay` process: check, relay, and start over after a failure."""

import contextlib
import gc
import uuid

from consumer.decode.decoder import Decoder
from consumer.kafka.dead_letters import DeadLetters
from consumer.kafka.watcher import TopicWatcher
from consumer.relay.job import RelayContext, RelayJob
from consumer.relay.loop import RELAY_MEMORY_BYTES, Relay
from consumer.relay.output import create_if_missing
from consumer.relay.stats import RelayStats
from consumer.relay.transactions import require_fencing
from consumer.runtime.compiling import compile_ahead
from consumer.runtime.errors import Retry
from consumer.runtime.logs import log
from consumer.runtime.memory import check_memory, give_threads_their_own_heaps
from consumer.runtime.monitoring import Monitor
from consumer.runtime.signals import StopFlag


def serve(job: RelayJob, stop: StopFlag, monitor: Monitor) -> None:
    """It is an error if the brokers do not answer at the start. After that, it waits for them."""
    give_threads_their_own_heaps()
    monitor.values["active"] = 0
    check_memory("A relay", 0, RELAY_MEMORY_BYTES, "Give it more memory.")
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(
            TopicWatcher(job.kafka, job.topic, job.format.tombstones_delete)
        )
        first = source.recent()
        require_fencing(job.kafka, first.topic)
        if job.dead_letter_topic:
            DeadLetters(job.kafka, job.dead_letter_topic).check_topic(source.topics)
        create_if_missing(job.kafka, source.topics, job.to, like=job.topic)
        output = stack.enter_context(TopicWatcher(job.kafka, job.to))
        decoder = Decoder(job.format)
        with monitor.long_step():  # Before joining, so that no partition waits for it.
            compile_ahead(decoder.compile)
        # Without this, each batch would make the garbage collector scan all of numba's objects.
        gc.freeze()
        # Kafka fences relays by their place in the group, so the id need only be unique.
        name = f"{job.group}-{uuid.uuid4().hex}"
        stats = RelayStats(monitor)
        log.info("Joining the group %s, to relay %s to %s.", job.group, job.topic, job.to)
        context = RelayContext(job, stop, monitor, decoder, source, output, first, name, stats)
        _relay_with_retries(context)
    log.info(
        "Stopped after %s events, and %s rejected.", f"{stats.events:,}", f"{stats.rejected:,}"
    )


def _relay_with_retries(context: RelayContext) -> None:
    """Recover from every failure as from a crash: with new clients, from the group's offsets."""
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
