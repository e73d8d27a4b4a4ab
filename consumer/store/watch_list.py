"""The set `watch`, in which users name vertices to be published wherever they rank."""

import itertools
from typing import NamedTuple

from redis import exceptions

from consumer.store.connection import Redis
from consumer.store.keys import watch_key
from sketch.graph.events import check_vertex

MAX_WATCHED = 1000


class WatchList(NamedTuple):
    """`problem` says why some of the set is left out, or is ""."""

    vertices: list[str]
    problem: str


def read_watch_list(server: Redis, name: str) -> WatchList:
    """Users write the set, so nothing in it may stop a worker. Raises Retry if Redis is away."""
    key = watch_key(name)
    with server.client() as client:
        try:
            members = sorted(
                set(itertools.islice(client.sscan_iter(key, count=1000), MAX_WATCHED + 1))
            )
        except exceptions.NoPermissionError:
            return WatchList([], f"This Redis user may not read {key}. Grant it SSCAN on that key.")
        except exceptions.ResponseError as error:
            if not str(error).startswith("WRONGTYPE"):
                raise
            return WatchList([], f"{key} is not a set. Delete it, and add vertices with SADD.")
    vertices, problem = [], ""
    for member in members[:MAX_WATCHED]:
        try:
            vertices.append(str(check_vertex(member.decode())))
        except ValueError:
            problem = f"{key} has a member that is not a valid vertex. Use 1 to 256 bytes of UTF-8."
    if len(members) > MAX_WATCHED:
        problem = f"{key} has over {MAX_WATCHED:,} members. The rest are ignored. Remove some."
    return WatchList(vertices, problem)
