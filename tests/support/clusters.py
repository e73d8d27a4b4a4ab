"""Servers in several parts: three brokers, a broker with ZooKeeper, and Redis with a replica."""

import socket
from contextlib import ExitStack

from tests.support import kafka_jars
from tests.support.kafka import ApacheKafka
from tests.support.kafka_clients import TIMEOUT_S
from tests.support.proxy import Proxy
from tests.support.redis_server import RedisServer
from tests.support.server import Server
from tests.support.system import LocalServer, free_port, wait_for

_JAVA = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")


def _listens(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


class _Node(ApacheKafka):
    """Number 1 is the controller, and the others are brokers."""

    def __init__(self, number, controller=None, settings=None):
        super().__init__(local=True)
        listener = "PLAINTEXT" if controller else "CONTROLLER"
        self._port = self._ports[listener]
        self._settings |= {
            "node.id": number,
            "process.roles": "broker" if controller else "controller",
            "listeners": f"{listener}://127.0.0.1:{self._port}",
            "advertised.listeners": None,
            "controller.quorum.voters": f"1@127.0.0.1:{(controller or self)._port}",
            "offsets.topic.replication.factor": 3,
            "transaction.state.log.replication.factor": 3,
            "transaction.state.log.min.isr": 2,
            "min.insync.replicas": 2,
            "leader.imbalance.check.interval.seconds": 5,
            **(settings or {}),
        }
        self.cluster_id = (controller or self).cluster_id

    def _answers(self):
        return _listens(self._port)


class KafkaCluster(ApacheKafka):
    """A controller and three brokers, which hold three replicas of every topic."""

    replicas = 3

    def __init__(self, settings=None):
        with ApacheKafka(local=True):  # The nodes' storage is a copy of a single node's.
            pass
        self._controller = _Node(1, settings=settings)
        self.nodes = {number: _Node(number, self._controller, settings) for number in (2, 3, 4)}
        self.brokers = ",".join(node.brokers for node in self.nodes.values())

    def __enter__(self):
        with ExitStack() as stack:
            for node in (self._controller, *self.nodes.values()):
                stack.enter_context(node)
            wait_for(lambda: len(self.admin.list_topics(timeout=TIMEOUT_S).brokers) == 3)
            self._cleanup = stack.pop_all()
        return self

    def _partitions(self, topic):
        return self.admin.list_topics(topic, TIMEOUT_S).topics[topic].partitions

    def leader(self, topic, partition):
        return wait_for(lambda: self.nodes.get(self._partitions(topic)[partition].leader))

    def await_replicas(self, topic):
        def in_sync():
            return all(len(each.isrs) == 3 for each in self._partitions(topic).values())

        wait_for(in_sync, f"three replicas of {topic}", timeout=240, interval=0.2)


class _ZooKeeper(Server):
    def __init__(self, version):
        self.port, self._version = free_port(), version

    def _create(self):
        settings = self.folder / "zookeeper.properties"
        settings.write_text(
            f"dataDir={self.folder}\nclientPort={self.port}\nclientPortAddress=127.0.0.1\n"
            "admin.enableServer=false\n"
        )
        main = "org.apache.zookeeper.server.ZooKeeperServerMain"
        return LocalServer(
            [*kafka_jars.java(*_JAVA, version=self._version), main, settings], self.folder
        )

    def _answers(self):
        return _listens(self.port)


class OldKafka(ApacheKafka):
    """One broker of a version from before KRaft."""

    def __init__(self, version):
        super().__init__(local=True)
        self._version, self._zookeeper = version, _ZooKeeper(version)
        internal = ("offsets.topic.", "transaction.", "group.", "auto.create.")
        self._settings = {k: v for k, v in self._settings.items() if k.startswith(internal)} | {
            "listeners": f"PLAINTEXT://{self.brokers}",
            "zookeeper.connect": f"127.0.0.1:{self._zookeeper.port}",
        }

    def __enter__(self):
        with ExitStack() as stack:
            stack.enter_context(self._zookeeper)
            super().__enter__()
            stack.push(self._cleanup)
            self._cleanup = stack.pop_all()
        return self

    def _create(self):
        java = kafka_jars.java(*_JAVA, version=self._version)
        settings = self._write_settings(self.folder / "data")
        return LocalServer([*java, "kafka.Kafka", settings], self.folder)


class RedisPair:
    """A primary and a replica behind one address, which leads new connections to the primary."""

    def __enter__(self):
        options = "--appendonly", "yes", "--repl-diskless-sync-delay", 0
        with ExitStack() as stack:
            self.primary, self._replica = (
                stack.enter_context(RedisServer(*options, local=True)) for _ in range(2)
            )
            self._address = stack.enter_context(Proxy(self.primary.port))
            self.url = self._address.url
            self._follow()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *error):
        self._cleanup.close()

    @property
    def client(self):
        return self.primary.client

    def fail_over(self, kill=False, meanwhile=lambda: None):
        """Writes during `meanwhile` are lost. Unless killed, the old primary keeps its clients."""
        self._await_link()
        self._replica.client.replicaof("NO", "ONE")
        meanwhile()
        self.primary, self._replica = self._replica, self.primary
        if kill:
            self._replica.stop(kill=True)
        self._address.target = "127.0.0.1", self.primary.port
        if kill:
            self._replica.start()
        self._follow()

    def _follow(self):
        self._replica.client.replicaof("127.0.0.1", self.primary.port)

    def _await_link(self):
        wait_for(lambda: self._replica.client.info("replication")["master_link_status"] == "up")
