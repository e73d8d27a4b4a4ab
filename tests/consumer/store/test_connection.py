import pytest

from consumer.runtime.errors import Stop
from consumer.store.connection import Redis
from consumer.store.keys import Keys, name_of
from tests.support.redis_server import RedisServer


@pytest.mark.parametrize(
    "url",
    [
        "127.0.0.1:6379",
        "http://:hunter2@host",
        "redis://:hunter2/x@host",
        "redis://:hunter2#x@host",
        "redis://:hunter2?x@host",
        "redis://:12?hunter2@host",
        "redis://:hunter2@host:port",
        "redis://:hunter2@host/one",
        "redis://:hunter2@a,b",
        "redis://:hunter2@host?no_such_option=1",
        "redis+sentinel://:hunter2@host",
        "redis+ring://:hunter2@host",
    ],
)
def test_a_bad_url_is_explained_and_not_quoted(url):
    with pytest.raises(ValueError, match="Use redis://") as refusal:
        Redis(url)
    assert "hunter2" not in str(refusal.value)


def test_password_database_and_socket(tmp_path):
    path = tmp_path / "s"
    with RedisServer("--requirepass", "p@ss", "--unixsocket", path, local=True) as server:
        with Redis(f"redis://:p%40ss@127.0.0.1:{server.port}/3").client() as client:
            client.set("key", "value")
        with Redis(f"unix://:p%40ss@{path}?db=3").client() as client:
            assert client.get("key") == b"value"
        with pytest.raises(Stop, match="refused the login"), Redis(server.url).client() as client:
            client.get("key")


@pytest.mark.parametrize("name", ["", "a}b", "a*", "a:b", "a b", "a\n", "x" * 250])
def test_a_name_cannot_reach_outside_its_keys(name):
    with pytest.raises(ValueError, match="not a name"):
        Keys.of(name)
    assert name_of(f"triest:{{{name}}}:global") is None
