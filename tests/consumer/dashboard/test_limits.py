"""The dashboard goes on answering, whatever holds its connections or its threads."""

import http.client
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

from consumer.dashboard.server import serving
from consumer.store.connection import Redis
from consumer.store.reader import ResultsReader
from tests.support.published import publish
from tests.support.system import wait_for


def ask(stack, address, path):
    """The connection stays open, as a browser's does."""
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=20)
    stack.enter_context(closing(connection)).request("GET", path)
    return connection


def status(connection):
    response = connection.getresponse()
    response.read()
    return response.status


def test_idle_connections_make_way_for_new_ones(redis_server):
    with (
        serving(ResultsReader(Redis(redis_server.url)), "127.0.0.1", 0) as address,
        ExitStack() as stack,
    ):
        first = ask(stack, address, "/healthz")
        assert status(first) == 200
        for _ in range(110):
            assert status(ask(stack, address, "/healthz")) == 200
        assert first.sock.recv(1) == b""


def test_a_frozen_redis_holds_up_only_a_few_requests(redis_server):
    publish(redis_server.client, "a")
    reader = ResultsReader(Redis(redis_server.url + "?socket_timeout=600"))
    with serving(reader, "127.0.0.1", 0) as address, ExitStack() as stack:
        redis_server.freeze()
        try:
            pages = [ask(stack, address, "/api/state?name=a") for _ in range(30)]
            assert status(ask(stack, address, "/healthz")) == 200
            assert status(ask(stack, address, "/static/page.js")) == 200
            assert status(ask(stack, address, "/api/names")) == 503
        finally:
            redis_server.thaw()
        assert set(map(status, pages)) == {200, 503}
        wait_for(lambda: status(ask(stack, address, "/api/names")) == 200)
