import base64
import http.client
import json
import socket
from urllib.parse import urlsplit

import pytest

from consumer.dashboard.server import serving
from consumer.store.connection import Redis
from consumer.store.reader import ResultsReader
from tests.support.published import publish
from tests.support.system import free_port

TOKEN = "correct horse é"
PATHS = ("/", "/chart.js", "/static/page.js", "/api/names", "/api/state?name=a")


def request(address, path, method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request(method, path, headers=headers)
    response = connection.getresponse()
    response.text = response.read().decode()
    connection.close()
    return response


def basic(password):
    return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()


@pytest.fixture
def reader(redis_server):
    publish(redis_server.client, "a")
    return ResultsReader(Redis(redis_server.url))


def test_on_loopback_only_loopback_host_headers_are_served(reader):
    with serving(reader, "127.0.0.1", 0) as address:
        for path in PATHS:
            for host in ("localhost", "LOCALHOST:9000", "127.0.0.1:80", "[::1]:8080"):
                assert request(address, path, Host=host).status == 200
            for host in ("a.example", "localhost.a.example", "127.0.0.1.a.example:80", ""):
                assert request(address, path, Host=host).status == 403
            # From version 3.1, waitress itself refuses a malformed host.
            assert request(address, path, Host="[::").status in (400, 403)
        forwarded = {"Host": "a.example", "X-Forwarded-Host": "localhost"}
        assert request(address, "/api/names", **forwarded).status == 403


def test_with_a_token_everything_but_the_probe_needs_it(reader):
    wrong = ("", "Basic", "Basic !!", "Bearer ", "Bearer correct", basic(""), basic(TOKEN + "x"))
    with serving(reader, "127.0.0.1", 0, TOKEN) as address:
        for path in PATHS:
            for header in wrong:
                refusal = request(address, path, Authorization=header)
                assert refusal.status == 401
                assert refusal.getheader("WWW-Authenticate").startswith("Basic")
            assert request(address, path, Authorization=basic(TOKEN), Host="proxy").status == 200
        assert request(address, "/healthz").status == 200
    with serving(reader, "127.0.0.1", 0, "plain-token") as address:
        assert request(address, "/", Authorization="Bearer plain-token").status == 200


def test_bad_requests_are_refused_and_nothing_can_be_written(reader):
    with serving(reader, "127.0.0.1", 0) as address:
        for query in ("", "name=a}b", "name=%ff", "name=a&span=-1", "name=a&span=999999999"):
            assert request(address, f"/api/history?{query}").status == 400
        for path in ("/static/../server.py", "/static/..%2fserver.py", "/static/.."):
            assert request(address, path).status in (403, 404)
        assert request(address, "/api/state?name=a", "POST").status == 405
        assert "default-src 'self'" in request(address, "/").getheader("Content-Security-Policy")


def test_an_unreachable_redis_is_named_without_its_password():
    port = free_port()
    with serving(
        ResultsReader(Redis(f"redis://:hunter2@127.0.0.1:{port}")), "127.0.0.1", 0
    ) as address:
        response = request(address, "/api/names")
    assert response.status == 503
    assert f"127.0.0.1:{port}" in json.loads(response.text)["error"]
    assert "hunter2" not in response.text
    with pytest.raises(ConnectionRefusedError):
        request(address, "/")


def test_the_command_wants_a_token_off_loopback(triest, redis_server):
    command = ("dashboard", "--redis-url", redis_server.url, "--port", 0)
    assert "TRIEST_TOKEN" in triest.run(*command, "--host", "0.0.0.0", expect=2).stderr
    assert "too short" in triest.run(*command, "--token", "abc", expect=2).stderr


def test_the_command_names_a_port_that_is_taken(triest, redis_server):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        failed = triest.run("dashboard", "--redis-url", redis_server.url, "--port", port, expect=1)
    assert f"port {port}" in failed.stderr
    assert "Traceback" not in failed.stderr
