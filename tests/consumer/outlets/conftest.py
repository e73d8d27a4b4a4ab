import logging
import socket

import pytest

from consumer.runtime.logs import log


@pytest.fixture
def only_loopback(monkeypatch):
    """A look-up of another host, or a connection to one, is stopped and fails the test."""
    look_up, connect = socket.getaddrinfo, socket.socket.connect

    def local(host):
        if host != "127.0.0.1":
            pytest.fail(f"a socket was opened to {host}")  # No `except Exception` catches this.
        return host

    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(socket, "getaddrinfo", lambda host, *rest: look_up(local(host), *rest))
    monkeypatch.setattr(
        socket.socket, "connect", lambda own, to: connect(own, (local(to[0]), to[1]))
    )


@pytest.fixture
def logged(caplog, monkeypatch):
    """All that any logger passes on, whatever an earlier test did to ours."""
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", True)
    caplog.set_level(logging.DEBUG)
    return caplog
