import base64

from google.protobuf import duration_pb2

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
