import pytest

from consumer.runtime.errors import Retry, Stop
from consumer.store.connection import Redis
from consumer.store.keys import Keys, name_of
from tests.support.certificates import self_signed
from tests.support.redis_server import RedisServer
from tests.support.system import free_port, wait_for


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


def tls_server(folder, certified, *arguments, **options):
    """A server with a certificate of its own, the path of that, and its TLS port."""
    folder.mkdir()
    (certificate, key), port = self_signed(folder, certified), free_port()
    tls = "--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key
    tls += "--tls-auth-clients", "no", "--tls-ca-cert-file", certificate
    return RedisServer(*arguments, *tls, source="local", **options), certificate, port


def store(url):
    with Redis(url).client() as client:
        return client.set("key", "value")


@pytest.mark.parametrize("scheme", ["rediss", "rediss+cluster"])
@pytest.mark.parametrize(
    ("certified", "host", "is_trusted"),
    [
        ("DNS:localhost", "localhost", True),
        ("IP:127.0.0.1", "127.0.0.1", True),
        ("DNS:other.invalid", "localhost", False),
        ("DNS:localhost", "127.0.0.1", False),
    ],
)
def test_a_cluster_that_announces_addresses_is_verified_by_the_name_in_the_url(
    tmp_path, scheme, certified, host, is_trusted
):
    cluster = "--cluster-enabled", "yes", "--cluster-port", free_port(), "--tls-cluster", "yes"
    cluster += "--cluster-announce-ip", "127.0.0.1"
    server, certificate, port = tls_server(tmp_path / "node", certified, *cluster)
    with server:
        server.client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        wait_for(lambda: server.client.cluster("INFO")["cluster_state"] == "ok")
        url = f"{scheme}://{host}:{port}"
        with pytest.raises(Retry, match="certificate verify failed"):
            store(url)  # Its authority is unknown.
        if is_trusted:
            assert store(f"{url}?ssl_ca_certs={certificate}")
        else:
            with pytest.raises(Retry, match="mismatch"):
                store(f"{url}?ssl_ca_certs={certificate}")


@pytest.mark.parametrize("certified", ["DNS:localhost", "IP:127.0.0.1", "DNS:other.invalid"])
def test_the_master_that_a_sentinel_names_is_verified_too(tmp_path, certified):
    master, certificate, port = tls_server(tmp_path / "master", certified)
    config = f"sentinel monitor main 127.0.0.1 {port} 1\n"
    sentinel, its_certificate, its_port = tls_server(
        tmp_path / "sentinel", "DNS:localhost", "--sentinel", config=config
    )
    (both := tmp_path / "both.pem").write_text(
        certificate.read_text() + its_certificate.read_text()
    )
    url = f"rediss+sentinel://localhost:{its_port}/main?ssl_ca_certs={both}"
    with master, sentinel:
        if "invalid" in certified:
            with pytest.raises(Retry, match="mismatch"):
                store(url)
        else:
            assert store(url)
