"""MSK's credentials that fail after the start. A stand-in takes the place of the AWS library."""

import sys
import time
from contextlib import closing
from types import SimpleNamespace

from confluent_kafka import Consumer

from consumer.kafka import msk
from consumer.kafka.config import KafkaConfig
from consumer.runtime.logs import log
from tests.support.system import free_port, wait_for


class Signer:
    failing = False
    signed = 0

    def generate_auth_token(self, _region):
        if self.failing:
            raise RuntimeError("the key made-up-secret was refused")
        self.signed += 1
        return "made-up-token", (time.time() + 900) * 1000


def test_a_consumer_opens_while_credentials_fail_and_asks_again(monkeypatch, caplog, capfd):
    signer = Signer()
    library = SimpleNamespace(MSKAuthTokenProvider=signer)
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", library)
    monkeypatch.setenv("AWS_REGION", "eu-west-1")
    monkeypatch.setattr(msk, "_RETRY_SECONDS", 2, raising=False)
    monkeypatch.setattr(log, "handlers", [caplog.handler])
    login = ["security.protocol=SASL_PLAINTEXT", "sasl.mechanism=AWS_MSK_IAM"]
    config = KafkaConfig(f"127.0.0.1:{free_port()}", None, login)

    signer.failing = True
    with closing(config.client(Consumer, fixed={"group.id": "a"})) as consumer:
        consumer.consume(1, 0.05)
        assert "No AWS credentials could be used for MSK (RuntimeError)" in caplog.text
        signer.failing, before = False, signer.signed
        wait_for(lambda: consumer.consume(1, 0.05) or signer.signed > before)
    assert signer.signed > before
    assert "made-up" not in caplog.text + capfd.readouterr().err
