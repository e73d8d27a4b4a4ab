"""Builds the image and takes events through it, with Docker or else with buildah."""

import itertools
import json
import subprocess
import uuid
from pathlib import Path

import pytest

from tests.support.containers import docker_works
from tests.support.deployment import Deployment, churn
from tests.support.system import program

pytestmark = [pytest.mark.image, pytest.mark.timeout(1800)]

ROOT = Path(__file__).parents[2]


def output(*command, input=""):
    done = subprocess.run(list(map(str, command)), input=input, capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout + done.stderr)[-3000:]
    return done


@pytest.fixture(scope="module")
def run():
    """Runs a command in the image as its own user, on this machine's network."""
    engine, tag = "docker" if docker_works() else program("buildah"), f"triest-{uuid.uuid4().hex}"
    output(engine, "build", "-f", ROOT / "deploy/Dockerfile", "-t", tag, ROOT)
    described = json.loads(output(engine, "inspect", "--type", "image", tag).stdout)
    if engine == "docker":
        entry = described[0]["Config"]["Entrypoint"]
        start = engine, "run", "--rm", "-i", "--network=host", "--entrypoint=", tag
    else:
        entry = described["OCIv1"]["config"]["Entrypoint"]
        output(engine, "from", "--name", tag, tag)
        start = engine, "run", "--network=host", tag, "--"

    def run(*words, entry=entry, input=""):
        return output(*start, *entry, *words, input=input)

    yield run
    if engine != "docker":
        output(engine, "rm", tag)
    output(engine, "rmi", tag)


def test_it_runs_as_a_user_who_cannot_change_it(run):
    script = "import os; print(os.getuid(), os.access('/opt/triest/bin', os.W_OK))"
    assert run("python", "-c", script, entry=()).stdout.split() == ["10001", "False"]
    run(
        "python",
        "-c",
        "import consumer.decode.registry.protobuf, grpc_tools.protoc, boto3",
        entry=(),
    )


def test_events_go_through_it_with_nothing_left_to_compile(run, triest, apache_kafka, redis_server):
    site = Deployment(triest, apache_kafka, redis_server, 2)
    ring = [("+", *edge) for edge in itertools.combinations(range(100, 130), 2)]
    site.sent = churn(200) + ring
    kafka, redis = (
        ("--brokers", apache_kafka.brokers, "--topic", site.topic),
        ("--redis-url", site.url),
    )
    run("publish", "-", *kafka, input="".join(f"{op} {u} {v}\n" for op, u, v in site.sent))
    worker = run("run", *kafka, *redis, "--groups", "--exit-at-end")
    site.assert_exact()
    assert "ompil" not in worker.stderr
    assert json.loads(run("status", *redis, "--json").stdout)["groups"][0]["size"] == 30
