import pytest

from consumer.dashboard.server import serving
from consumer.store.connection import Redis
from consumer.store.reader import ResultsReader
from tests.support.browser import chromium


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def address(redis_server):
    with serving(ResultsReader(Redis(redis_server.url)), "127.0.0.1", 0) as address:
        yield address
