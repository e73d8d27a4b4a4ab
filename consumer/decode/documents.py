"""Parses one whole message in JSON, msgpack or text, within stated limits."""

import codecs
import contextlib
import json
import re
from typing import Any

import msgspec

from consumer.runtime.errors import Reject

MAX_MESSAGE_BYTES = 1 << 20
MAX_VALUES = 200_000  # Of a message: its records, or its values in Avro or Protobuf.
MSGPACK_STARTS = frozenset([*range(0x80, 0xA0), 0xDC, 0xDD, 0xDE, 0xDF])
DAMAGE = msgspec.DecodeError, ValueError, TypeError, RecursionError  # What the parsers raise.
EMPTY = "the message is empty; send an event in JSON or msgpack"

_JSON_STARTS = frozenset(b'{[" \t\r\n')
_TOO_DEEP = "the message is nested too deeply; send flatter events"
# Only unambiguous text is accepted. Two words with a space between them might be a log line.
_NAME = r"""[^\s,"'{}\[\]\x00-\x1f\ufeff][^,"{}\[\]\x00-\x1f]*+(?<!\s)"""
_is_delimited = re.compile(rf"{_NAME}(?:(?:,{_NAME})++|(?:\t{_NAME})++)").fullmatch
_is_spaced = re.compile(r"-?[0-9]+(?:,? -?[0-9]+)+|[-+] [^\s,]+ [^\s,]+").fullmatch


class OnLines(list[Any]):
    """The records of a message that has one on each line."""


class Cells(list[str]):
    """A line of text such as `a,b`."""

    __slots__ = ()


def parse(value: bytes) -> Any:
    """What `value` holds. Its first byte tells JSON from msgpack and text. Raises Reject."""
    if not value:
        raise Reject(EMPTY)
    if value[0] in MSGPACK_STARTS:
        return _parse_msgpack(value)
    value = value.removeprefix(codecs.BOM_UTF8)
    try:
        return _parse_line(value)
    except Reject:
        if len(lines := [line for line in value.splitlines() if line.strip()]) > 1:
            with contextlib.suppress(Reject):
                return OnLines(map(_parse_line, lines))
        raise


def parse_text(value: bytes) -> Cells:
    text = value.decode("utf-8", "replace").rstrip("\r\n")
    if text and "\ufffd" not in text and value[0] not in MSGPACK_STARTS:
        if _is_delimited(text):
            return Cells(text.split("," if "," in text else "\t"))
        if _is_spaced(text):
            return Cells(text.replace(",", "").split(" "))
    raise Reject(
        "the message is no map or array in JSON or msgpack, nor text such as a,b; "
        'send events such as {"op": "+", "u": 1, "v": 2}'
    )


def opened(record: Any) -> Any:
    """The map or array in a string that holds JSON, or a Reject; or else `record`."""
    if not (isinstance(record, str) and record.lstrip().startswith(("{", "["))):
        return record
    try:
        return _parse_json(record.encode(errors="surrogatepass"))
    except Reject as error:
        return error


def without_schema(record: Any) -> Any:
    """The payload of a record that Kafka Connect's JSON converter has wrapped with its schema."""
    if isinstance(record, dict) and "payload" in record and record.keys() <= {"schema", "payload"}:
        return record["payload"]
    return record


def several(record: Any) -> list[Any]:
    """The items of an array of maps or arrays; otherwise none."""
    is_batch = isinstance(record, list) and all(isinstance(item, dict | list) for item in record)
    return record if is_batch else []


def check_size(value: bytes, limit: int) -> None:
    if len(value) > limit:
        raise Reject(f"the message is too large, at {len(value):,} bytes; send at most {limit:,}")


def too_many_values() -> Reject:
    return Reject(f"the message holds over {MAX_VALUES:,} values; send smaller ones")


def _parse_line(value: bytes) -> Any:
    if value and value[0] not in _JSON_STARTS:
        return parse_text(value)
    if isinstance(record := opened(_parse_json(value)), Reject):  # It may be encoded twice.
        raise record
    return record


def _parse_msgpack(value: bytes) -> Any:
    try:
        return msgspec.msgpack.decode(value)
    except RecursionError:
        raise Reject(_TOO_DEEP) from None
    except DAMAGE:
        raise Reject(
            "the message is not valid msgpack; send whole events, with their strings in UTF-8"
        ) from None


def _parse_json(value: bytes) -> Any:
    with contextlib.suppress(*DAMAGE):
        return msgspec.json.decode(value)
    try:  # Producers write NaN and halves of surrogate pairs, mostly in fields of no interest.
        return json.loads(value.decode())
    except RecursionError:
        raise Reject(_TOO_DEEP) from None
    except UnicodeDecodeError:
        cause = "it is not UTF-8"
    except json.JSONDecodeError as error:
        cause = f"at character {error.pos}"
    except ValueError:
        cause = "a number is too long"
    raise Reject(f"the message is not valid JSON ({cause}); send whole events")
