"""The Prometheus dashboard's queries, on a real Prometheus that scrapes a real worker."""

import itertools
import json
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from tests.support.deployment import Deployment, probe
from tests.support.system import LocalServer, free_port, program

pytestmark = pytest.mark.slow

DEPLOY = Path(__file__).parents[2] / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/triest-prometheus.json").read_text())


def test_each_panel_has_data_and_a_ring_and_a_reject_reach_their_rules(
    triest, embedded_kafka, redis_server, tmp_path
):
    site, port, web = Deployment(triest, embedded_kafka, redis_server), free_port(), free_port()
    site.send([("+", *edge) for edge in itertools.combinations(range(10), 2)])
    embedded_kafka.produce(site.topic, [b"junk"])
    worker = site.spawn("--groups", "--http-port", port)
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = dict.fromkeys(("scrape_interval", "evaluation_interval"), "500ms")
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    config["scrape_configs"] = [
        {"job_name": "a", "static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}
    ]
    (tmp_path / "config.yml").write_text(yaml.safe_dump(config))
    options = (
        "--config.file=config.yml",
        "--storage.tsdb.path=data",
        f"--web.listen-address=127.0.0.1:{web}",
    )
    prometheus = LocalServer([program("prometheus"), *options], tmp_path)

    def values(query):
        for variable, value in ("$name", site.name), ("$__range", "1m"), ("$__rate_interval", "1m"):
            query = query.replace(variable, value)
        status, body = probe(web, f"/api/v1/query?{urlencode({'query': query})}")
        assert status != 400, body
        return (
            [float(row["value"][1]) for row in json.loads(body)["data"]["result"]]
            if status == 200
            else []
        )

    prometheus.start()
    try:
        worker.wait_for(lambda: values('ALERTS{alertname="TriestNewGroup"}'))
        pending = 'ALERTS{alertname="TriestWarning", code="messages_rejected"}'
        worker.wait_for(lambda: values(pending))
        found = {
            target["legendFormat"]: worker.wait_for(lambda target=target: values(target["expr"]))
            for panel in reversed(DASHBOARD["panels"])
            for target in panel["targets"]
        }
    finally:
        prometheus.close()
    assert (found["estimate"], found["groups"], found["in the graph"]) == ([120], [1], [45])
