"""Runs a release from this repository's history, and keeps what it stores as fixtures.

python -m tests.support.record_release COMMIT

Without COMMIT, it runs the working tree.
"""

import json
import socket
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from confluent_kafka import Consumer, TopicPartition

from tests.support import releases
from tests.support.cli import Triest
from tests.support.kafka import ApacheKafka
from tests.support.redis_server import RedisServer
from tests.support.releases import CASES, FIRST, HEAD, NAME, PARTITIONS, UNRELEASED, send
from tests.support.system import program, unavailable

# One batch of messages every 100 ms.
_SLOW_FETCHES = "-X", "max.partition.fetch.bytes=1", "-X", "fetch.min.bytes=1000000"
_BEFORE_THE_BACKLOG = 360


def checkout(commit, folder):
    """Returns the options with which `Triest` runs that commit."""
    command = [program("git"), "-C", Path(__file__).parents[2], "archive", commit]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        unavailable(f"this checkout lacks the commit {commit}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return {"cwd": folder, "env": {"PYTHONPATH": str(folder)}}


class Recorder:
    def __init__(self, commit, folder, triest, kafka, redis_server):
        self._commit, self._folder = commit, folder
        self._release = {} if commit == UNRELEASED else checkout(commit, folder)
        self._triest, self._kafka, self._redis = triest, kafka, redis_server
        self._client = redis_server.connect()

    def record(self, name):
        self._client.flushall()
        topic, case = self._kafka.topic(PARTITIONS, name), CASES[name]
        held = case.messages[: case.held]
        if name == "relay":
            return self._relay(topic, held)
        if name == "window":
            self._stop_in_a_backlog(topic, held, case.options)
        else:
            send(self._kafka, topic, held)
            if name == "warnings":
                head = TopicPartition(topic, 0, HEAD)
                (done,) = self._kafka.admin.delete_records([head]).values()
                done.result()
            algorithm = ("--algorithm", name) if name == "witness-carry" else ()
            self._worker(topic, *case.options, *algorithm, "--exit-at-end").wait()
        stored = {"redis": {key.decode(): self._read(key) for key in sorted(self._client.keys())}}
        if self._commit != FIRST and name in ("window", "witness-carry", "warnings"):
            path = self._folder / "backup"
            self._triest.run("backup", path, "--redis-url", self._redis.url, **self._release)
            stored["backup"] = path.read_bytes()
        return stored

    def _worker(self, topic, *options):
        servers = "--brokers", self._kafka.brokers, "--redis-url", self._redis.url
        names = "--topic", topic, "--name", NAME
        return self._triest.spawn("run", *servers, *names, *options, **self._release)

    def _stop_in_a_backlog(self, topic, messages, options):
        """Partition 1 arrives a message at a time, so the other partitions' events wait for it."""
        options += () if self._commit == FIRST else ("--groups",)
        send(self._kafka, topic, messages[:_BEFORE_THE_BACKLOG])
        self._worker(topic, *options, "--exit-at-end").wait()
        backlog = messages[_BEFORE_THE_BACKLOG:]
        send(self._kafka, topic, [message for message in backlog if message.partition != 1])
        for message in backlog:
            if message.partition == 1:
                send(self._kafka, topic, [message])
        worker = self._worker(topic, *options, *_SLOW_FETCHES, "--checkpoint-interval", 0.1)
        worker.wait_for(lambda: self._waiting() >= 80)
        worker.stop()
        assert self._waiting() >= 40, "the backlog was read before the worker stopped"

    def _waiting(self):
        manifest = self._client.hget(f"triest:{{{NAME}}}:checkpoint", "manifest")
        return json.loads(manifest)["about"]["waiting"]

    def _read(self, key):
        kind = self._client.type(key).decode()
        if kind == "zset":
            return kind, dict(self._client.zrange(key, 0, -1, withscores=True))
        if kind == "stream":
            return kind, dict(self._client.xrange(key))
        fields = self._client.hgetall(key)
        for field in fields.keys() & {b"token", b"about_token"}:
            fields[field] = fields[field].replace(socket.gethostname().encode(), b"host")
        return kind, fields

    def _relay(self, topic, messages):
        send(self._kafka, topic, messages)
        names = "--topic", topic, "--to", self._kafka.topic(PARTITIONS, "packed"), "--group", NAME
        options = "--brokers", self._kafka.brokers, *names, "--exit-at-end"
        self._triest.run("relay", *options, **self._release)
        with closing(Consumer(self._kafka.config(group_id=NAME))) as group:
            places = group.committed([TopicPartition(topic, p) for p in range(PARTITIONS)], 90)
        return {
            "offsets": [(place.partition, place.offset, place.metadata) for place in places],
            "packed": [
                (message.partition(), message.value(), message.headers())
                for message in self._kafka.messages("packed")
            ],
        }


def main(commit=UNRELEASED):
    with (
        tempfile.TemporaryDirectory() as folder,
        Triest() as triest,
        ApacheKafka() as kafka,
        RedisServer() as redis_server,
    ):
        recorder = Recorder(commit, Path(folder), triest, kafka, redis_server)
        for name in releases.UNRELEASED_CASES if commit == UNRELEASED else CASES:
            releases.save(commit, name, recorder.record(name))


if __name__ == "__main__":
    main(*sys.argv[1:])
