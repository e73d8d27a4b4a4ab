"""Compiled reading of JSON, msgpack and delimited text. It never rejects a message or a line, but
declines each that the plain reader must decide.

`batch` lays messages out in one buffer. `walk` validates one, and collects the values at the wanted
`paths`; `cell_tokens` does so for a line. The three `*_events` turn those values into events, by
`where` and `rules`. `avro` rewrites Avro as msgpack beforehand.
"""
