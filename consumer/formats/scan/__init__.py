"""Compiled reading of JSON and msgpack. It accepts a message or declines it, and never rejects one.

`batch` lays the messages out in one buffer. `walk` validates one message and collects the values at
the wanted `paths`. `native_events` and `debezium_events` turn those values into events.
`avro` rewrites Avro as msgpack beforehand.
"""
