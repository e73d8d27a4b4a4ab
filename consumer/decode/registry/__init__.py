"""Avro, Protobuf and JSON Schema messages of a Schema Registry. Needs the extra `registry`."""
