"""Chooses where the test servers come from, and runs them in Docker if that is the choice."""

import functools
import os
from pathlib import Path

VARIABLE = "TRIEST_TEST_SERVERS"
SOURCES = ("docker", "local", "embedded")


def forced_source():
    source = os.environ.get(VARIABLE) or None
    if source not in (None, *SOURCES):
        raise ValueError(f"{VARIABLE} is {source!r}; use one of {', '.join(SOURCES)}")
    return source


def choose_source(installed):
    """`installed` says whether this machine can run the real server by itself."""
    if source := forced_source():
        return source
    if docker_works():
        return "docker"
    return "local" if installed else "embedded"


def docker_works():
    return _docker_answers() and not docker_fault()


@functools.cache
def docker_fault():
    """Why containers do not start although an engine answers; or "", also if none answers."""
    if not _docker_answers():
        return ""
    try:
        _start_a_container()
    except Exception as error:  # As in `_docker_answers`.
        return f"{type(error).__name__}: {str(error)[:200]}"
    return ""


def _start_a_container():
    from tests.support.redis_server import RedisServer

    with RedisServer(source="docker"):
        pass


@functools.cache
def _docker_answers():
    sockets = Path("/var/run/docker.sock"), Path.home() / ".docker/run/docker.sock"
    if "DOCKER_HOST" not in os.environ and not any(map(os.path.exists, sockets)):
        return False
    from testcontainers.core.docker_client import DockerClient

    try:
        return DockerClient(timeout=5).client.ping()
    except Exception:  # The client raises its own errors and those of three libraries below it.
        return False


class ContainerServer:
    """A `LocalServer` in a container. Its ports keep their numbers, on the host's loopback."""

    def __init__(self, image, ports, command=None, environment=None):
        from testcontainers.core.container import DockerContainer

        self._spec = DockerContainer(image, command=command, env=environment)
        self._spec.ports = {f"{port}/tcp": ("127.0.0.1", port) for port in ports}
        self._container = None

    def start(self):
        if self._container is None:
            self._container = self._spec.start().get_wrapped_container()
        else:
            self._container.start()

    def is_running(self):
        if self._container is None:
            return False
        self._container.reload()
        return self._container.status == "running"

    def send_signal(self, number):
        self._container.kill(int(number))

    def log(self):
        return self._container.logs().decode(errors="replace")

    def close(self):
        if self._container is not None:
            self._spec.stop()
