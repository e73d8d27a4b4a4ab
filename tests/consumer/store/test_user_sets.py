"""Whatever users put in `watch`, the worker gets a bounded list and a sentence."""

from consumer.store.connection import Redis
from consumer.store.reset import forget
from consumer.store.user_sets import MAX_IGNORED, MAX_WATCHED, read_ignore_list, read_watch_list

KEY = "triest:{n}:watch"


def test_members_that_are_no_vertices_are_left_out_and_a_reset_keeps_the_set(redis_server):
    server = Redis(redis_server.url)
    assert read_watch_list(server, "n") == ([], "")
    redis_server.client.sadd(KEY, "ann", 42, "", "x" * 257, b"\xff")
    forget(server, "n")
    vertices, problem = read_watch_list(server, "n")
    assert vertices == ["42", "ann"]
    assert "1 to 256 bytes" in problem


def test_a_large_set_gives_the_same_part_each_time(redis_server):
    server = Redis(redis_server.url)
    redis_server.client.sadd(KEY, *range(MAX_WATCHED))
    assert read_watch_list(server, "n") == (sorted(map(str, range(MAX_WATCHED))), "")
    redis_server.client.sadd(KEY, *(f"v{n}" for n in range(20_000)))
    vertices, problem = read_watch_list(server, "n")
    assert len(set(vertices)) == MAX_WATCHED
    assert "over 1,000 members" in problem
    assert read_watch_list(server, "n").vertices == vertices


def test_a_key_of_another_type_or_a_denied_read_stops_nothing(redis_server):
    server = Redis(redis_server.url)
    redis_server.client.set(KEY, "ann")
    assert "SADD" in read_watch_list(server, "n").problem
    redis_server.client.execute_command("ACL SETUSER default -sscan")
    assert "Grant it SSCAN" in read_watch_list(server, "n").problem


def test_the_set_to_ignore_has_its_own_bound_and_a_reset_keeps_it(redis_server):
    server = Redis(redis_server.url)
    for start in range(0, MAX_IGNORED + 1, 1000):
        redis_server.client.sadd("triest:{n}:ignore", *range(start, start + 1000))
    forget(server, "n")
    vertices, problem = read_ignore_list(server, "n")
    assert len(vertices) == MAX_IGNORED
    assert "triest:{n}:ignore has over 10,000 members" in problem
