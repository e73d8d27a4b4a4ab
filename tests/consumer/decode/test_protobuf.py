import base64

from google.protobuf import duration_pb2

from consumer.decode.fields import UNSAID
from sketch.graph.events import Row
from tests.support.decoding import outcome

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
    frame = registry.add_protobuf(PROTO, references=references)
    second_type_then_first = b"\x04\x02\x00"
    values = [frame + second_type_then_first + body for body in FOLLOWS] + [frame + b"\x02\x12ab"]
    found = outcome(registry.decoder(v="v.name"), values)
    assert found.rows == [Row(1, 0, "ann", None, 7000, UNSAID), Row(-1, 300, "ann", form=UNSAID)]
    assert "no field 'v.name'" in found.rejects[2]
    assert all("does not match its schema" in found.rejects[index] for index in (3, 4))


def test_protobuf_whose_schema_is_registered_compiled(registry):
    frame = registry.add_protobuf(base64.b64encode(duration_pb2.DESCRIPTOR.serialized_pb).decode())
    value = frame + b"\0" + duration_pb2.Duration(seconds=-5, nanos=6).SerializeToString()
    assert outcome(registry.decoder(u="seconds", v="nanos"), [value]).edges == [(1, -5, 6)]


def read(registry, text, body, index=b"\0", **fields):
    value = registry.add_protobuf(text) + index + body
    return outcome(registry.decoder(**fields), [value])


TAGGED = b"\x08\x01" + b"\x1a\x06\x0a\x02to\x10\x07"  # u = 1, and the entry to = 7.


def test_a_schema_as_confluents_registry_prints_it(registry):
    text = """
    syntax = "proto3";
    message Edge {
      int32 u = 1 [(confluent.field_meta) = {params: [{value: "int16", key: "connect.type"}]}];
      confluent.type.Decimal amount = 2;
      repeated TagsEntry tags = 3;
      message TagsEntry {
        option map_entry = true;
        string key = 1;
        int32 value = 2;
      }
    }
    import "confluent/type/decimal.proto";
    """
    assert read(registry, text, TAGGED, v="tags.to")[:4] == ([Row(1, 1, 7)], [0], {}, "")
    amount = b"\x12\x07\x0a\x01\x19\x10\x04\x18\x01"  # 2.5
    for test, count in ("amount>2.4", 1), ("amount>2.5", 0):
        assert read(registry, text, TAGGED + amount, v="tags.to", where=[test])[1:3] == (
            [0] * count,
            {},
        )


def test_the_hidden_type_of_a_map_shifts_no_other(registry):
    text = """
    syntax = "proto3";
    message Outer {
      map<string, int32> tags = 1;
      message Follow { int64 u = 1; int64 v = 2; }
      message Block { int64 v = 1; int64 u = 2; }
    }
    """
    for index, edge in (b"\x04\x00\x00", (1, 1, 2)), (b"\x04\x00\x02", (1, 2, 1)):
        assert read(registry, text, b"\x08\x01\x10\x02", index).edges == [edge]


def test_the_defaults_of_proto2(registry):
    text = """
    syntax = "proto2";
    message Edge {
      optional int64 u = 1;
      optional int64 v = 2 [default = 9];
      optional string op = 3 [default = "remove"];
    }
    """
    assert read(registry, text, b"\x08\x01").edges == [(-1, 1, 9)]
    assert "a deletion lacks 'u'" in read(registry, text, b"\x10\x01").rejects[0]


def test_an_end_that_connects_converter_left_out_may_be_null(registry):
    text = 'syntax = "proto3"; message ConnectDefault1 { int64 u = 1; int64 v = 2; }'
    warning = read(registry, text, b"\x08\x01").warning
    assert "[misread]" in warning
    for test, edges in ("v!=null", []), ("v>=0", [(1, 1, 0)]):
        found = read(registry, text, b"\x08\x01", where=[test])
        assert (test in warning, found.edges, found.warning) == (True, edges, "")
