import pytest
from confluent_kafka import Producer

from consumer.kafka.config import KafkaConfig
from consumer.runtime.errors import Stop
from tests.support.system import free_port


def test_options_override_the_file(tmp_path):
    file = tmp_path / "client.properties"
    lines = "# note", "", "bootstrap.servers = a:1", "sasl.password=x=y#z", "acks=1"
    file.write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    assert KafkaConfig(None, file).brokers == "a:1"
    properties = KafkaConfig("b:2", file, ["acks=all"]).properties
    assert properties == {"bootstrap.servers": "b:2", "sasl.password": "x=y#z", "acks": "all"}


def test_the_user_overrides_defaults_but_not_what_the_guarantees_need():
    config = KafkaConfig("b:2", None, ["auto.offset.reset=latest", "fetch.wait.max.ms=7"])
    settings = config.client(dict, {"fetch.wait.max.ms": 100}, {"auto.offset.reset": "error"})
    assert (settings["fetch.wait.max.ms"], settings["auto.offset.reset"]) == ("7", "error")


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("hunter2", "key=value"),
        ("sasl.password hunter2=", "key=value"),
        ("sasl.pasword=hunter2", "sasl.pasword"),
        ("ssl.truststore.location=/x", "ssl.ca.location"),
        ("security.protocol=sasl_plaintext", "sasl.mechanism"),
    ],
)
def test_a_bad_setting_gets_its_remedy_and_shows_no_secret(setting, words):
    with pytest.raises(Stop, match=words) as refusal:
        KafkaConfig(f"127.0.0.1:{free_port()}", None, [setting]).client(Producer)
    assert "hunter2" not in str(refusal.value)
