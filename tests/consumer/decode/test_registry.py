import io
import json
import logging
import random
import sys
from datetime import UTC, datetime
from decimal import Decimal
from uuid import UUID

import fastavro
import pytest

from consumer.decode.decoder import Decoder
from consumer.decode.settings import FormatSettings
from consumer.runtime.errors import Retry, Stop
from sketch.graph.events import DIRECTED, Row
from tests.consumer.decode.mock_registry import PASSWORD, Registry, url
from tests.support.decoding import mutate, outcome
from tests.support.system import free_port

GUID = UUID(int=0xABC)


def record(name, **fields):
    listed = [{"name": key, "type": kind} for key, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


EDGE = record("Edge", op="string", u="long", v=["null", "string"])


def avro(schema, value):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, value)
    return stream.getvalue()


def edge(op="+", u=1, v="ann"):
    return avro(EDGE, {"op": op, "u": u, "v": v})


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
        Row(1, str(GUID), 42, None, 1_714_564_800_000, DIRECTED),
        Row(-1, str(GUID), 42, form=DIRECTED),
    ]


@pytest.mark.parametrize(
    ("kind", "facts", "value"),
    [
        ("bytes", {}, b"\7"),
        ("bytes", {"precision": 0}, b"\7"),
        ("bytes", {"precision": "9"}, b"\7"),
        ("bytes", {"precision": 2, "scale": 5}, b"\7"),
        ("bytes", {"precision": 5, "scale": -2}, b"\7"),
        ({"type": "fixed", "name": "Sum", "size": 1}, {"precision": 38}, b"\7"),
        ("string", {}, "7.5"),
    ],
)
def test_an_invalid_decimal_is_read_as_its_plain_type(registry, kind, facts, value):
    plain = {"type": kind} if isinstance(kind, str) else kind
    decimal = plain | facts | {"logicalType": "decimal"}
    frame = registry.add(record("Payment", amount=["null", decimal], u="long", v="long"))
    written = record("Payment", amount=["null", plain], u="long", v="long")
    values = [frame + avro(written, {"amount": value, "u": 1, "v": v}) for v in (2, 3)]
    assert outcome(registry.decoder(), values).edges == [(1, 1, 2), (1, 1, 3)]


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


def test_references_may_be_nested_shared_namespaced_or_recursive(registry):
    def refer(name, schema, *references):
        answer = {"schema": json.dumps(schema), "id": 90 + len(registry.answers)}
        registry.answers[f"/subjects/{name}/versions/1"] = answer | {"references": references}
        return {"name": name, "subject": name, "version": 1}

    key = refer("key.avsc", record("Key", id="long") | {"namespace": "net"})
    ends = [refer(name, record(name, key="net.Key"), key) for name in ("From", "To")]
    link = registry.add(record("Link", a="From", b="To"), references=ends)
    chain = refer("Chain", record("Chain", next=["null", "Chain"]))
    deep = registry.add(record("Deep", a="From", b="To", c="Chain"), references=[*ends, chain])
    values = [link + b"\2\4", deep + b"\2\4\2\0", deep + b"\2\4" + b"\2" * 100_000 + b"\0"]
    values.append(registry.add(record("Loose", a="Unknown")) + b"\2")
    found = outcome(registry.decoder(u="a.key.id", v="b.key.id"), values)
    assert found.edges == [(1, 1, 2)] * 2
    assert "nested too deeply" in found.rejects[2]
    assert "does not match its schema" in found.rejects[3]


def test_the_key_of_a_tombstone_may_be_an_avro_string(registry):
    settings = FormatSettings(registry={"url": url(registry.server_port)}, tombstones_delete=True)
    key = registry.add("string") + avro("string", "ann|bo")
    assert outcome(Decoder(settings), [None], [key]).edges == [(-1, "ann", "bo")]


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
        registry.add({}, schemaType="JSON") + b"[" * 100_000: "nested too deeply",
        chain + b"\x02\x04\x02" * 100_000 + b"\x02\x04\0": "nested too deeply",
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
    monkeypatch.delitem(sys.modules, "consumer.decode.registry.client", raising=False)
    monkeypatch.setitem(sys.modules, "confluent_kafka.schema_registry.json_schema", None)
    with pytest.raises(Stop, match=r"\[registry\]"):
        Decoder(FormatSettings(registry={"url": url(1)}))
