"""Kafka for a test: Apache Kafka in a container or from Maven, or the demo's built-in broker."""

import base64
import functools
import hashlib
import os
import shutil
import socket
from contextlib import ExitStack

from confluent_kafka import (
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

from consumer.demo.servers import PARTITIONS, embedded_kafka
from tests.support import kafka_jars
from tests.support.containers import ContainerServer, choose_source
from tests.support.kafka_clients import TIMEOUT_S, Clients
from tests.support.server import Server
from tests.support.system import LocalServer, free_port, unavailable, wait_for

IMAGE = f"apache/kafka:{kafka_jars.VERSION}"

_SETTINGS = {
    "node.id": 1,
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    # The rest make a start, a rebalance and a timeout quick.
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "group.coordinator.append.linger.ms": 0,
    "broker.heartbeat.interval.ms": 250,
    "controller.quorum.election.timeout.ms": 100,
    "log.cleaner.dedupe.buffer.size": 2**21,
    "log.index.size.max.bytes": 2**20,
}
# A broker that was killed is not let back until its session ends, by default after 9 s. A stall
# can end so short a session too, so this is only for tests that expect outages.
SHORT_SESSION = {"broker.session.timeout.ms": 2000}
QUICK_CLEANER = {"log.cleaner.backoff.ms": 100}
_QUICK_START = ("-XX:TieredStopAtLevel=1", "-XX:-UsePerfData", "-Xss512k")


def kafka_source():
    return choose_source(installed=kafka_jars.can_run())


def any_kafka():
    """The best broker that this machine has, as a context manager."""
    return EmbeddedKafka() if kafka_source() == "embedded" else ApacheKafka()


class EmbeddedKafka(Clients):
    def __enter__(self):
        self._cleanup = ExitStack()
        self.brokers = self._cleanup.enter_context(embedded_kafka())
        return self

    def __exit__(self, *error):
        self._cleanup.close()

    def topic(self, partitions=PARTITIONS, name=None):
        if partitions > PARTITIONS:
            unavailable(f"the embedded broker has no topics of {partitions} partitions")
        name = name or f"edges{next(self._numbers)}"
        Producer(self.config()).list_topics(name, TIMEOUT_S)
        return name


class ApacheKafka(Server, Clients):
    """One KRaft node, which creates no topic unasked. `settings` go to the broker.

    `secure` (such as "SASL_SSL") adds a listener named SECURE at `secure_brokers`. Like `local`,
    it rules out a container, which would not share files with the test.
    `tuned=False` starts slower and runs faster. `classes` is a folder to add to its class path.
    """

    replicas = 1

    def __init__(self, settings=None, secure=None, tuned=True, local=False, classes=None):
        self._source = kafka_source()
        if self._source == "docker" and (secure or local):
            self._source = "local"
        if self._source == "embedded" or (self._source == "local" and not kafka_jars.can_run()):
            unavailable("needs Apache Kafka, so Java 17 and Maven or, for most tests, Docker")
        self._ports = {name: free_port() for name in ("PLAINTEXT", "CONTROLLER", "SECURE")}
        self.brokers = f"127.0.0.1:{self._ports['PLAINTEXT']}"
        if secure:
            self.secure_brokers = f"127.0.0.1:{self._ports['SECURE']}"
        else:
            del self._ports["SECURE"]
        self.cluster_id = base64.b64encode(os.urandom(16), b"AB").decode().rstrip("=")
        self._classes = classes
        self._jvm_options = _QUICK_START if tuned else ()
        self._settings = {
            **_SETTINGS,
            "listeners": self._listeners("0.0.0.0" if self._source == "docker" else "127.0.0.1"),
            "advertised.listeners": self._listeners("127.0.0.1"),
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,"
            f"SECURE:{secure or 'PLAINTEXT'}",
            "controller.quorum.voters": f"1@127.0.0.1:{self._ports['CONTROLLER']}",
            **(settings or {}),
        }

    @functools.cached_property
    def admin(self):
        return AdminClient(self.config())

    def topic(self, partitions=PARTITIONS, name=None, config=None):
        """Create a topic, wait until each partition serves, and return its name."""
        name = name or f"edges{next(self._numbers)}"
        request = NewTopic(name, partitions, self.replicas, config=config or {})
        self.admin.create_topics([request], request_timeout=TIMEOUT_S)[name].result()

        def serves():
            wanted = {TopicPartition(name, p): OffsetSpec.latest() for p in range(partitions)}
            answers = self.admin.list_offsets(wanted, request_timeout=5).values()
            return not any(answer.exception() for answer in answers)

        wait_for(lambda: name in self.admin.list_topics(timeout=TIMEOUT_S).topics, name)
        wait_for(serves, f"the partitions of {name}")
        return name

    def __exit__(self, *error):
        self.__dict__.pop("admin", None)
        super().__exit__(*error)

    def _listeners(self, host):
        return ",".join(f"{name}://{host}:{port}" for name, port in self._ports.items())

    def _create(self):
        if self._source == "docker":
            variables = {
                "KAFKA_" + key.upper().replace(".", "_"): str(value)
                for key, value in self._settings.items()
            }
            return ContainerServer(IMAGE, [self._ports["PLAINTEXT"]], environment=variables)
        data = self.folder / "data"
        shutil.copytree(kafka_jars.cached("storage", self._format), data)
        meta = data / "meta.properties"
        meta.write_text(
            f"version=1\ncluster.id={self.cluster_id}\nnode.id={self._settings['node.id']}\n"
        )
        command = kafka_jars.java(
            "-Xms256m",
            "-Xmx1g",
            "-XX:+UseSerialGC",
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
            self._class_archive_option(),
            *self._jvm_options,
        )
        if self._classes:
            command[-1] += f"{os.pathsep}{self._classes}"
        return LocalServer([*command, "kafka.Kafka", self._write_settings(data)], self.folder)

    def _write_settings(self, data):
        path = self.folder / "server.properties"
        settings = self._settings | {"log.dirs": data}
        path.write_text(
            "".join(f"{key}={value}\n" for key, value in settings.items() if value is not None)
        )
        return path

    def _format(self, data):
        arguments = "format", "-t", _TEMPLATE_ID, "-c", self._write_settings(data)
        kafka_jars.run_tool(
            [*kafka_jars.java(*_QUICK_START), "kafka.tools.StorageTool", *arguments]
        )

    def _class_archive_option(self):
        return f"-XX:SharedArchiveFile={kafka_jars.cached(_archive_name(), _record_classes)}"

    def _answers(self):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", self._ports["PLAINTEXT"])):
                return False
        try:
            metadata = self.admin.list_topics(timeout=2)
        except KafkaException:
            return False
        partitions = [p for topic in metadata.topics.values() for p in topic.partitions.values()]
        return metadata.brokers and all(partition.leader >= 0 for partition in partitions)


_TEMPLATE_ID = "dHJpZXN0LXRlc3QtZGF0YQ"


@functools.cache
def _archive_name():
    runtime = os.path.realpath(shutil.which("java"))
    build = f"{runtime} {os.lstat(runtime).st_mtime}"
    return f"classes-{hashlib.sha256(build.encode()).hexdigest()[:8]}.jsa"


def _record_classes(archive):
    """Run a broker once, so that the JVM saves its classes ready to map. That halves a start."""

    class Recorder(ApacheKafka):
        def _class_archive_option(self):
            return f"-XX:ArchiveClassesAtExit={archive}"

    with Recorder() as kafka:
        topic = kafka.topic(1)
        kafka.produce(topic, [b"x"])
        kafka.messages(topic)
        kafka.stop()
    archive.touch()  # A JVM that saved nothing also starts without.
