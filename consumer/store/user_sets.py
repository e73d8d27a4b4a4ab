"""Reads the sets that users write: `watch` to publish vertices, `ignore` to mute their alerts."""

import itertools
from typing import NamedTuple

from redis import exceptions

from consumer.store.connection import Redis
from consumer.store.keys import user_set_key
from sketch.graph.events import check_vertex

MAX_WATCHED, MAX_IGNORED = 1000, 10_000


class UserSet(NamedTuple):
    vertices: list[str]
    problem: str  # Why some members are left out, or "".


def read_watch_list(server: Redis, name: str) -> UserSet:
    return _read(server, user_set_key(name, "watch"), MAX_WATCHED)


def read_ignore_list(server: Redis, name: str) -> UserSet:
    return _read(server, user_set_key(name, "ignore"), MAX_IGNORED)


def _read(server: Redis, key: str, most: int) -> UserSet:
    """Whatever a user put in the set must not stop a worker. Raises Retry if Redis is down."""
    with server.client() as client:
        try:
            members = sorted(set(itertools.islice(client.sscan_iter(key, count=1000), most + 1)))
        except exceptions.NoPermissionError:
            return UserSet([], f"This Redis user may not read {key}. Grant it SSCAN on that key.")
        except exceptions.ResponseError as error:
            if not str(error).startswith("WRONGTYPE"):
                raise
            return UserSet([], f"{key} is not a set. Delete it, and add vertices with SADD.")
    vertices, problem = [], ""
    for member in members[:most]:
        try:
            vertices.append(str(check_vertex(member.decode())))
        except ValueError:
            problem = f"{key} has a member that is not a valid vertex. Use 1 to 256 bytes of UTF-8."
    if len(members) > most:
        problem = f"{key} has over {most:,} members. The rest have no effect. Remove some."
    return UserSet(vertices, problem)
