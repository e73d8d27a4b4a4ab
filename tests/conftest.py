"""Fixtures for real servers. Each test gets its own, on free loopback ports.

Servers come from Docker if its containers start, else from this machine (Apache Kafka through
Maven, and redis-server), else from the demo. TRIEST_TEST_SERVERS=docker|local|embedded chooses.
"""
# ruff: noqa: E402

import os
from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.support")

from tests.support.cli import Triest
from tests.support.containers import docker_fault, forced_source
from tests.support.kafka import SHORT_SESSION, ApacheKafka, EmbeddedKafka, any_kafka, kafka_source
from tests.support.redis_server import RedisServer, redis_source

_PASSED = "triest/passed"


def pytest_configure():
    try:
        forced_source()
    except ValueError as error:
        raise pytest.UsageError(str(error)) from None


def pytest_addoption(parser):
    parser.addoption(
        "--rest",
        action="store_true",
        help="Leave out the tests that passed in the last run, unless they use any Kafka or Redis.",
    )


def pytest_collection_modifyitems(config, items):
    if config.getoption("--rest"):
        passed = set(config.cache.get(_PASSED, []))
        items[:] = [
            item
            for item in items
            if item.nodeid not in passed or {"kafka", "redis_server"} & {*item.fixturenames}
        ]
    # These compile for minutes. Started last, they would leave the other processes idle.
    items.sort(key=lambda item: item.path.name != "test_bounds.py")


def pytest_terminal_summary(terminalreporter, config):
    if hasattr(config, "cache") and not config.getoption("--rest"):
        config.cache.set(
            _PASSED, [each.nodeid for each in terminalreporter.stats.get("passed", [])]
        )


def pytest_report_header():
    lines = [f"servers: Kafka {kafka_source()}, Redis {redis_source()}"]
    if not forced_source() and (fault := docker_fault()):
        lines.append(
            f"Docker answers, but its containers do not start, so it is not used ({fault})"
        )
    return lines


@pytest.fixture
def kafka():
    """Any broker. If it is the embedded one, a topic has four partitions whatever was asked."""
    with any_kafka() as server:
        yield server


@pytest.fixture
def embedded_kafka():
    """It starts at once, for a test whose subject is not Kafka. A topic has four partitions."""
    with EmbeddedKafka() as server:
        yield server


@pytest.fixture
def apache_kafka():
    with ApacheKafka() as server:
        yield server


@pytest.fixture
def killable_kafka():
    """Apache Kafka that comes back quickly after a kill."""
    with ApacheKafka(SHORT_SESSION) as server:
        yield server


@pytest.fixture
def redis_server():
    with RedisServer() as server:
        yield server


@pytest.fixture
def triest():
    with Triest() as program:
        yield program


@pytest.fixture
def data_folder():
    """The folder of real graphs, which are too large to ship."""
    if not os.environ.get("TRIEST_DATA"):
        pytest.skip("set TRIEST_DATA to a folder of real graphs")
    return Path(os.environ["TRIEST_DATA"])
