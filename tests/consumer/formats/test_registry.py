import base64
import http.server
import io
import json
import logging
import random
import sys
import threading
from datetime import UTC, datetime
from decimal import Decimal
from urllib.parse import urlsplit
from uuid import UUID

import fastavro
import pytest
from google.protobuf import duration_pb2

from consumer.formats.decoder import Decoder
from consumer.formats.settings import Fields, FormatSettings
from consumer.runtime.errors import Retry, Stop
from sketch.graph.events import Row
from tests.support.decoding import as_json, mutate, outcome
from tests.support.system import free_port

PASSWORD = "s3cret"
GUID = UUID(int=0xABC)


def record(name, **fields):
    listed = [{"name": key, "type": kind} for key, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


EDGE = record("Edge", op="string", u="long", v=["null", "string"])


class MockRegistry(http.server.BaseHTTPRequestHandler):
    """The part of the Schema Registry's REST API that a consumer calls."""

    def do_GET(self):
        path, server = urlsplit(self.path).path, self.server
        server.requests += 1
        login = "Basic " + base64.b64encode(f"me:{PASSWORD}".encode()).decode()
        if self.headers["Authorization"] != login:
            status, body = 401, {"error_code": 401}
        elif path.startswith(server.routes_lacking):
            status, body = 404, {"error_code": 404}
        elif path.startswith(server.failing):
            status, body = 503, {"error_code": 50003}
        elif path in server.answers:
            status, body = 200, server.answers[path]
        else:
            status, body = 404, {"error_code": 40403 if path.startswith("/schemas") else 404}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(as_json(body))

    def log_message(self, *_):
        pass


class Registry(http.server.HTTPServer):
    def __init__(self, port=0):
        super().__init__(("127.0.0.1", port), MockRegistry)
        self.answers, self.failing, self.requests = {}, (), 0
        self.routes_lacking = ()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def add(self, schema, **more):
        """Register a schema, and return the frame that names it."""
        number = len(self.answers) + 1
        self.answers[f"/schemas/ids/{number}"] = {"schema": json.dumps(schema), **more}
        return b"\0" + number.to_bytes(4)

    def decoder(self, format="auto", **fields):
        return Decoder(FormatSettings(format, Fields(**fields), {"url": url(self.server_port)}))


def url(port, password=PASSWORD):
    return f"http://me:{password}@127.0.0.1:{port}"


def avro(schema, value):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, value)
    return stream.getvalue()


def edge(op="+", u=1, v="ann"):
    return avro(EDGE, {"op": op, "u": u, "v": v})


@pytest.fixture
def registry():
    with Registry() as server:
        yield server


def test_avro_json_schema_and_plain_messages_share_a_topic(registry):
    by_id, by_guid = registry.add(EDGE), b"\1" + GUID.bytes
    registry.answers[f"/schemas/guids/{GUID}"] = {"schema": json.dumps(EDGE), "guid": str(GUID)}
    with_json = registry.add({"type": "object"}, schemaType="JSON")
    values = [by_id + edge(u=2**62), b'["+",5,6]', with_json + b'{"op":"-","u":7,"v":"bo"}']
    found = outcome(registry.decoder(), [*values, by_guid + edge("remove")] * 20)
    assert found.edges == [(1, 2**62, "ann"), (1, 5, 6), (-1, 7, "bo"), (-1, 1, "ann")] * 20
    assert registry.requests == 3


def test_debezium_in_avro_with_logical_types(registry):
    row = record(
        "Value",
        u={"type": "string", "logicalType": "uuid"},
        v={"type": "bytes", "logicalType": "decimal", "precision": 20, "scale": 0},
        at={"type": "long", "logicalType": "timestamp-micros"},
    )
    envelope = record("Envelope", before=["null", row], after=["null", "Value"], op="string")
    new = {"u": GUID, "v": Decimal(42), "at": datetime(2024, 5, 1, 12, tzinfo=UTC)}
    frame = registry.add(envelope)
    changes = [{"before": None, "after": new, "op": "c"}, {"before": new, "after": None, "op": "d"}]
    values = [frame + avro(envelope, change) for change in changes]
    found = outcome(registry.decoder("debezium", time="at"), values)
    assert found.rows == [
        Row(1, str(GUID), 42, None, 1_714_564_800_000),
        (-1, str(GUID), 42, None, None),
    ]


def test_an_outage_is_retried_and_loses_nothing(caplog):
    caplog.set_level(logging.INFO)
    port = free_port()
    decoder = Decoder(FormatSettings(registry={"url": url(port)}))
    values = [b'["+",5,6]', b"\0\0\0\0\1" + edge()]
    with pytest.raises(Retry, match=rf"at http://127.0.0.1:{port} cannot be reached"):
        decoder.decode(values)
    with Registry(port) as registry:
        registry.add(EDGE)
        registry.failing = "/"
        with pytest.raises(Retry, match="answered 503"):
            decoder.decode(values)
        registry.failing = ()
        assert outcome(decoder, values).edges == [(1, 5, 6), (1, 1, "ann")]
    assert outcome(decoder, values).edges == [(1, 5, 6), (1, 1, "ann")]
    assert PASSWORD not in caplog.text


def test_a_worker_waits_out_an_outage(registry, embedded_kafka, redis_server, triest):
    kafka = embedded_kafka
    frame, topic = registry.add(EDGE), kafka.topic(1)
    kafka.produce(topic, [frame + edge(u=u, v=v) for u, v in [(1, "2"), (2, "3"), (3, "1")]])
    registry.failing = "/"
    worker = triest.spawn(
        *("run", "--brokers", kafka.brokers, "--redis-url", redis_server.url, "--topic", topic),
        "--exit-at-end",
        env={"TRIEST_SCHEMA_REGISTRY_URL": url(registry.server_port)},
        fork=True,
    )
    worker.wait_for(lambda: registry.requests >= 2)
    registry.failing = ()
    worker.wait(expect=0)
    totals = redis_server.client.hmget(f"triest:{{{topic}}}:global", "triangles", "rejected")
    assert totals == ["1", "0"]
    assert "answered 503" in worker.stderr
    assert PASSWORD not in worker.stderr


def test_an_outage_while_fetching_a_referenced_schema_is_retried(registry):
    end = record("End", id="long")
    registry.answers["/subjects/end/versions/1"] = {"schema": json.dumps(end), "id": 90}
    references = [{"name": "End", "subject": "end", "version": 1}]
    values = [registry.add(record("Link", a="End", b="End"), references=references) + b"\x02\x04"]
    decoder, registry.failing = registry.decoder(u="a.id", v="b.id"), "/subjects"
    with pytest.raises(Retry):
        decoder.decode(values)
    registry.failing = ()
    assert outcome(decoder, values).edges == [(1, 1, 2)]


def test_a_wrong_password_or_address_stops_rather_than_rejects(registry):
    values, port = [registry.add(EDGE) + edge()], registry.server_port
    for address, remedy in [(url(port, "wr0ng"), "credentials"), (url(port) + "/x", "address")]:
        with pytest.raises(Stop, match=remedy) as stop:
            Decoder(FormatSettings(registry={"url": address})).decode(values)
        assert "me:" not in str(stop.value)


def test_client_options_are_passed_on_or_refused(registry):
    options = {"url": f"http://127.0.0.1:{registry.server_port}", "timeout": "30"}
    decoder = Decoder(FormatSettings(registry=options | {"basic.auth.user.info": f"me:{PASSWORD}"}))
    assert outcome(decoder, [registry.add(EDGE) + edge()]).edges == [(1, 1, "ann")]
    for bad in ({"timeout": "long"}, {"no.such": "1"}):
        with pytest.raises(Stop, match=next(iter(bad))):
            Decoder(FormatSettings(registry=options | bad))


def test_unreadable_messages_are_rejected(registry):
    frame = registry.add(EDGE)
    chain = registry.add(record("Chain", u="long", v="long", next=["null", "Chain"]))
    rules = {"domainRules": [{"name": "pii", "kind": "TRANSFORM", "type": "ENCRYPT"}]}
    cases = {
        b"\0\0\0\0\x63" + edge(): "has no schema 99",
        frame: "too short",
        frame + edge()[:-1]: "does not match its schema",
        frame + edge() + b"\0": "does not match its schema",
        frame + edge(v=None): "null",
        registry.add("{", schemaType="PROTOBUF") + b"\0\x08\x01": "does not compile",
        registry.add(EDGE, ruleSet=rules) + edge(): "encryption",
        registry.add({}, schemaType="JSON") + b"[" * 5000: "nested more than",
        chain + b"\x02\x04\x02" * 100_000 + b"\x02\x04\0": "recursive",
    }
    found = outcome(registry.decoder(), [*cases, chain + b"\x02\x04\0"])
    assert found.edges == [(1, 1, 2)]
    for index, reason in enumerate(cases.values()):
        assert reason in found.rejects[index]


def test_junk_that_no_registry_could_answer_for_is_rejected(registry):
    registry.routes_lacking = "/schemas/guids", f"/schemas/ids/{2**32 - 1}"
    values = [b"\1" + b"junk" * 9, b"\0\xff\xff\xff\xff" + edge(), registry.add(EDGE) + edge()]
    found = outcome(registry.decoder(), values)
    assert (list(found.rejects), found.edges) == ([0, 1], [(1, 1, "ann")])


def test_a_missing_schema_is_asked_for_once_a_batch(registry):
    decoder, values = registry.decoder(), [b"\0\0\0\0\1" + edge()] * 100
    assert (len(decoder.decode(values).rejects), registry.requests) == (100, 1)
    registry.add(EDGE)
    assert decoder.decode(values).events.size == 100


def test_fuzzed_frames_are_read_or_rejected(registry):
    rng, frame = random.Random(4), registry.add(EDGE)
    values = [frame + mutate(rng, edge(u=rng.randrange(2**40))) for _ in range(2000)]
    values += [mutate(rng, frame) + edge() for _ in range(50)]
    found = outcome(registry.decoder(), values)
    assert sorted([*found.origin, *found.rejects]) == list(range(len(values)))
    assert min(len(found.rows), len(found.rejects)) > 200


def test_without_the_extra_the_option_names_it(monkeypatch):
    monkeypatch.delitem(sys.modules, "consumer.formats.registry", raising=False)
    monkeypatch.setitem(sys.modules, "confluent_kafka.schema_registry.avro", None)
    with pytest.raises(Stop, match=r"\[registry\]"):
        Decoder(FormatSettings(registry={"url": url(1)}))


PROTO = """
syntax = "proto3";
package net;
import "google/protobuf/timestamp.proto";
import "people/user.proto";
message Other { string note = 1; }
message Outer {
  message Follow {
    enum Op { ADD = 0; REMOVE = 1; }
    Op op = 1;
    int64 u = 2;
    people.User v = 3;
    google.protobuf.Timestamp ts = 4;
    map<string, int32> tags = 5;
    repeated string notes = 6;
  }
}
"""
USER_PROTO = """
syntax = "proto3";
package people;
message User { oneof key { string name = 1; bytes id = 2; } }
"""
# Field by field, as the encoding's specification has it. A default such as u = 0 is left out.
FOLLOWS = [
    b"\x1a\x05\x0a\x03ann" + b"\x22\x02\x08\x07" + b"\x2a\x05\x0a\x01k\x10\x01" + b"\x32\x01x",
    b"\x08\x01" + b"\x10\xac\x02" + b"\x1a\x05\x0a\x03ann",
    b"\x10\x01",
    b"\x10",
]


def test_protobuf_with_a_reference_and_a_nested_type(registry):
    user = {
        "subject": "user",
        "version": 1,
        "id": 9,
        "schemaType": "PROTOBUF",
        "schema": USER_PROTO,
    }
    registry.answers["/subjects/user/versions/1"] = user
    references = [{"name": "people/user.proto", "subject": "user", "version": 1}]
    frame = registry.add("", schemaType="PROTOBUF", references=references)
    registry.answers[f"/schemas/ids/{frame[-1]}"]["schema"] = PROTO
    second_type_then_first = b"\x04\x02\x00"
    values = [frame + second_type_then_first + body for body in FOLLOWS] + [frame + b"\x02\x12ab"]
    found = outcome(registry.decoder(v="v.name"), values)
    assert found.rows == [Row(1, 0, "ann", None, 7000), Row(-1, 300, "ann")]
    assert "no field 'v.name'" in found.rejects[2]
    assert all("does not match its schema" in found.rejects[index] for index in (3, 4))


def test_protobuf_whose_schema_is_registered_compiled(registry):
    frame = registry.add("", schemaType="PROTOBUF")
    compiled = base64.b64encode(duration_pb2.DESCRIPTOR.serialized_pb).decode()
    registry.answers[f"/schemas/ids/{frame[-1]}"]["schema"] = compiled
    value = frame + b"\0" + duration_pb2.Duration(seconds=-5, nanos=6).SerializeToString()
    assert outcome(registry.decoder(u="seconds", v="nanos"), [value]).edges == [(1, -5, 6)]
