"""MSK's IAM login, on a local broker that takes the tokens of one made-up access key."""

import json
import os

import pytest

from tests.support import kafka_jars
from tests.support.deployment import Deployment, churn
from tests.support.kafka import ApacheKafka
from tests.support.relays import Relays
from tests.support.system import program

pytestmark = pytest.mark.slow

KEY, SECRET = "AKIDMADEUP", "made-up-secret"
VALIDATOR = """
import java.util.*;
import javax.security.auth.callback.Callback;
import javax.security.auth.login.AppConfigurationEntry;
import org.apache.kafka.common.security.auth.AuthenticateCallbackHandler;
import org.apache.kafka.common.security.oauthbearer.*;
import org.apache.kafka.common.security.oauthbearer.internals.secured.BasicOAuthBearerToken;

public class Validator implements AuthenticateCallbackHandler {
    public void configure(Map<String, ?> all, String mechanism, List<AppConfigurationEntry> jaas) {}
    public void close() {}
    public void handle(Callback[] callbacks) {
        if (callbacks[0] instanceof OAuthBearerValidatorCallback asked) {
            String url = new String(Base64.getUrlDecoder().decode(asked.tokenValue()));
            if (url.startsWith("https://kafka.eu-west-1.") && url.contains("Credential=KEY%2F")) {
                long end = System.currentTimeMillis() + 900_000;
                asked.token(new BasicOAuthBearerToken(asked.tokenValue(), Set.of(), end, "a", 0L));
            } else {
                asked.error("invalid_token", null, null);
            }
        }
    }
}
""".replace("KEY", KEY)
LISTENER = "listener.name.secure.oauthbearer."
SETTINGS = {
    "sasl.enabled.mechanisms": "OAUTHBEARER",
    LISTENER + "sasl.server.callback.handler.class": "Validator",
    LISTENER + "sasl.jaas.config": "org.apache.kafka.common.security.oauthbearer."
    'OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";',
}


def test_each_client_logs_in(triest, redis_server, tmp_path, monkeypatch):
    broker = ApacheKafka(SETTINGS, secure="SASL_PLAINTEXT", classes=tmp_path)
    (tmp_path / "Validator.java").write_text(VALIDATOR)
    kafka_jars.run_tool([program("javac"), *kafka_jars.java()[1:], tmp_path / "Validator.java"])
    # With these, boto looks at nothing but the variables.
    nowhere = str(tmp_path / "absent")
    env = dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"), nowhere)
    env |= {"AWS_EC2_METADATA_DISABLED": "true", "AWS_REGION": "eu-west-1"}
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    with broker as kafka:
        login = "-X", "security.protocol=SASL_PLAINTEXT", "-X", "sasl.mechanism=AWS_MSK_IAM"
        secure = "--brokers", kafka.secure_brokers, *login
        site = Deployment(triest, kafka, redis_server, 2, secure)
        relays = Relays(triest, kafka, 2, to=site.topic)
        site.fork = relays.fork = False
        assert "No AWS credentials" in site.run(expect=2).stderr

        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "AKIDOTHER")
        wrong = site.spawn()
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
        site.sent = churn(300)
        lines = "\n".join(map(json.dumps, site.sent))
        triest.run("publish", "-", "--topic", relays.topic, *secure, input=lines)
        relay = relays.run(*secure)
        relays.await_commits()
        worker = site.run("-X", "debug=security")
        site.assert_exact()
        site.send(churn(400)[300:])
        site.run()  # From a checkpoint, with leader epochs to check.
        site.assert_exact()
        assert site.group_offsets() == site.saved_offsets()
        wrong.wait(expect=1)
    assert "invalid_token" in wrong.stderr
    assert SECRET not in wrong.stderr + relay.stderr + worker.stderr
    assert "aHR0cHM6" not in wrong.stderr + relay.stderr + worker.stderr  # How a token begins.
