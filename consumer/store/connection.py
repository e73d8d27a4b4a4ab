"""Connects to Redis (one server, Sentinel or Cluster), and turns its errors into Retry or Stop."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote, urlsplit

import redis
from redis import exceptions
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode
from redis.connection import parse_url
from redis.retry import Retry as RetryPolicy

from consumer.runtime.errors import Retry, Stop
from consumer.store.tls import verifying

TIMEOUT_SECONDS = 5
# A command with this many items is too short to block other clients. It also stays under the 3,999
# arguments that ElastiCache Serverless allows.
ITEMS_A_CALL = 1000

_FORMS = (
    "Use redis://[USER:PASSWORD@]HOST:PORT[/DB], rediss:// for TLS, unix://PATH, "
    "redis+sentinel://HOST:PORT,HOST:PORT/SERVICE[/DB] or redis+cluster://HOST:PORT,HOST:PORT, "
    "and percent-encode any punctuation in the password."
)


class OutOfMemory(Retry):
    """Redis has reached its maxmemory."""


class Denied(Stop):
    """This user may not run a command, or use a key."""


class Redis:
    """A server that is connected to on first use. Safe to share between threads.

    A command is never retried here, since only the caller knows whether that is safe.
    """

    def __init__(self, url: str) -> None:
        """Raises ValueError if the URL is invalid. The message leaves it out: it has a password."""
        try:
            self._parse(url)
        except (ValueError, TypeError):
            raise ValueError(f"The Redis URL is not valid. {_FORMS}") from None
        self._client: Any = None
        self._lock = threading.Lock()  # For the next two fields.
        self._open_requests = 0
        self._unanswered_since: float | None = None

    def unanswered_seconds(self) -> float:
        """For how long requests have been waiting or failing, with none that succeeded."""
        since = self._unanswered_since
        return 0 if since is None else time.monotonic() - since

    @contextlib.contextmanager
    def client(self) -> Iterator[Any]:
        """A redis-py client that answers in bytes. Its errors leave the block as Retry or Stop."""
        with self._timed_request():
            try:
                # Two threads may connect at once. A lock would make their timeouts add up.
                client = self._client = self._client or self._connect()
                yield client
            except (exceptions.RedisError, exceptions.RedisClusterException) as error:
                # After a failover, an open connection still leads to the old server, so connect
                # again. Other threads may be using this client, so it is dropped and not closed.
                self._client = None
                raise self._translate(error) from None

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    @contextlib.contextmanager
    def _timed_request(self) -> Iterator[None]:
        is_answered = True
        with self._lock:
            self._open_requests += 1
            self._unanswered_since = self._unanswered_since or time.monotonic()
        try:
            yield
        except Retry:
            is_answered = False
            raise
        finally:
            with self._lock:
                self._open_requests -= 1
                if is_answered:
                    self._unanswered_since = time.monotonic() if self._open_requests else None

    def _parse(self, url: str) -> None:
        """redis-py parses only the URL of a single server, so it is given the first of them."""
        scheme, _, rest = url.partition("://")
        scheme, _, self._mode = scheme.lower().partition("+")
        location, slash, path = rest.partition("?")[0].partition("/")
        # A later "@" means that the password has an unescaped "/" or "?", and was cut there.
        cut_short = "@" in rest[len(location) :] and scheme != "unix"
        if cut_short or self._mode not in ("", "sentinel", "cluster"):
            raise ValueError
        login, at, hosts = location.rpartition("@")
        default_port = 26379 if self._mode == "sentinel" else 6379
        nodes = [urlsplit(f"//{host}") for host in hosts.split(",")]
        self._nodes = [(node.hostname or "localhost", node.port or default_port) for node in nodes]
        self._first_url = f"redis://{nodes[0].netloc or 'localhost'}"
        if self._mode == "sentinel":
            service, _, path = path.partition("/")
            self._service = unquote(service)
        if scheme != "unix" and not (path.strip("/") or "0").isdecimal():
            raise ValueError
        if (self._mode == "sentinel" and not self._service) or (len(nodes) > 1 and not self._mode):
            raise ValueError
        query = rest.partition("?")[2]
        self._options: dict[str, Any] = {
            "socket_timeout": TIMEOUT_SECONDS,
            "socket_connect_timeout": TIMEOUT_SECONDS,
            **parse_url(f"{scheme}://{login}{at}{nodes[0].netloc}{slash}{path}?{query}"),
            "protocol": 2,
            "retry": RetryPolicy(NoBackoff(), 0),
        }
        self._options.pop("connection_class", None)
        if scheme == "unix":
            self.address = self._options["unix_socket_path"] = self._options.pop("path", "")
        else:
            self.address = ",".join(f"{host}:{port}" for host, port in self._nodes)
            self._options.pop("host", None)
            self._options.pop("port", None)
        if scheme == "rediss":
            self._options["ssl"] = True
        self._sentinel_login = {
            key: self._options.pop(f"sentinel_{key}", None) for key in ("username", "password")
        }
        redis.Redis(**self._options)  # This refuses an unknown option, and does not connect.

    def _connect(self) -> Any:
        options = self._options
        without_db = {key: value for key, value in options.items() if key != "db"}
        if self._mode == "sentinel":
            sentinel_options = without_db | self._sentinel_login
            sentinel = redis.Sentinel(self._nodes, sentinel_kwargs=sentinel_options)
            tls = self._tls(redis.sentinel.SentinelManagedSSLConnection)
            return sentinel.master_for(self._service, **options | tls)
        if not self._mode:
            host, port = self._nodes[0]
            single = redis.Redis(host, port, **options)
            mode = _mode_of(single)
            if mode == b"sentinel":
                raise Stop(f"{self.address} is a Sentinel, not a Redis server. {_FORMS}")
            if mode != b"cluster":
                return single
            single.close()
        nodes = [ClusterNode(host, port) for host, port in self._nodes[1:]]
        return redis.RedisCluster(
            url=self._first_url,  # redis-py 6 accepts `connection_class` only with a URL.
            startup_nodes=nodes,
            require_full_coverage=False,
            dynamic_startup_nodes=False,
            **{key: value for key, value in without_db.items() if key != "ssl"},
            **self._tls(redis.SSLConnection),
        )

    def _tls(self, base: type) -> dict[str, Any]:
        hosts = [host for host, _ in self._nodes]
        return {"connection_class": verifying(base, hosts)} if "ssl" in self._options else {}

    def _translate(self, error: Exception) -> Exception:
        where, cause = f"Redis at {self.address}", str(error).rstrip(". ")
        for secret in (self._options.get("password"), self._sentinel_login["password"]):
            cause = cause.replace(secret, "***") if secret else cause
        if isinstance(error.__cause__ or error, exceptions.AuthenticationError):
            return Stop(f"{where} refused the login. Check the user and password in --redis-url.")
        if isinstance(error, exceptions.NoPermissionError):
            return Denied(f"{where} denied a command ({cause}). Grant it to this user.")
        if isinstance(error, exceptions.OutOfMemoryError) or "OOM command" in cause:
            return OutOfMemory(f"{where} is out of memory. Raise its maxmemory, or free some.")
        if cause.startswith("WRONGTYPE"):
            return Stop(f"{where} holds other data under this name's keys. Use another --name.")
        if isinstance(error, exceptions.ResponseError):
            return Retry(f"{where} refused a command ({cause}). Check the server's log.")
        if isinstance(error, redis.sentinel.MasterNotFoundError):
            cause = f"no Sentinel knows a master for {self._service!r}"
        return Retry(
            f"{where} does not answer ({cause}). Check that it is running, and check --redis-url."
        )


def in_calls(items: Any) -> Iterator[Any]:
    """Slices of a list or an array, each small enough for one Redis command."""
    return (items[at : at + ITEMS_A_CALL] for at in range(0, len(items), ITEMS_A_CALL))


def _mode_of(client: Any) -> bytes:
    """Returns standalone, cluster or sentinel. Every user may run HELLO, unlike INFO."""
    try:
        reply = client.execute_command("HELLO", 2)
    except exceptions.ResponseError:  # Some proxies lack the command.
        return b"standalone"
    return dict(zip(reply[::2], reply[1::2], strict=True)).get(b"mode", b"standalone")
