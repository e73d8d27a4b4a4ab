"""Parses one whole message in JSON, msgpack or text, within stated limits."""

import codecs
import contextlib
import json
import re
from typing import Any

import msgspec

from consumer.runtime.errors import Reject

MAX_MESSAGE_BYTES = 1 << 20
MAX_VALUES = 200_000  # The most records in one message, or values in one of Avro or Protobuf.
MSGPACK_STARTS = frozenset([*range(0x80, 0xA0), 0xDC, 0xDD, 0xDE, 0xDF])
DAMAGE = msgspec.DecodeError, ValueError, TypeError, RecursionError  # What the parsers raise.
EMPTY = "the message is empty; send an event in JSON or msgpack"
TOO_DEEP = "the message is nested too deeply; send flatter events"

_JSON_STARTS = frozenset(b'{[" \t\r\n')
# Only unambiguous text is accepted. Two words with a space between them might be a log line.
_NAME = r"""[^\s,"'{}\[\]\x00-\x1f\ufeff][^,"{}\[\]\x00-\x1f]*+(?<!\s)"""
_is_delimited = re.compile(rf"{_NAME}(?:(?:,{_NAME})++|(?:\t{_NAME})++)").fullmatch
_is_spaced = re.compile(r"-?[0-9]+(?:,? -?[0-9]+)+|[-+] [^\s,]+ [^\s,]+").fullmatch


class RecordLines(list[Any]):
    """The records of a message that has one record on each line."""


class TextLine(list[str]):
    """The parts of a line of text such as `a,b`."""

    __slots__ = ()


def parse(value: bytes) -> Any:
    """The document in a message. The first byte shows the encoding. Raises Reject."""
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
                return RecordLines(map(_parse_line, lines))
        raise


def parse_text(value: bytes) -> TextLine:
    text = value.decode("utf-8", "replace").rstrip("\r\n")
    if text and "\ufffd" not in text and value[0] not in MSGPACK_STARTS:
        if _is_delimited(text):
            return TextLine(text.split("," if "," in text else "\t"))
        if _is_spaced(text):
            return TextLine(text.replace(",", "").split(" "))
    raise Reject(
        "the message is no map or array in JSON or msgpack, nor text such as a,b; "
        'send events such as {"op": "+", "u": 1, "v": 2}'
    )


def opened(record: Any) -> Any:
    """Parses a string that holds a JSON map or array, or returns a Reject if that JSON is bad.

    Any other value is returned as it is.
    """
    if not (isinstance(record, str) and record.lstrip().startswith(("{", "["))):
        return record
    try:
        return _parse_json(record.encode(errors="surrogatepass"))
    except Reject as error:
        return error


def without_schema(record: Any) -> Any:
    """Takes the payload out of the wrapper that Kafka Connect's JSON converter adds, if any."""
    if isinstance(record, dict) and "payload" in record and record.keys() <= {"schema", "payload"}:
        return record["payload"]
    return record


def several(record: Any) -> list[Any]:
    """The records in an array whose items are all maps or arrays. Anything else gives []."""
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
    if isinstance(record := opened(_parse_json(value)), Reject):  # JSON may be encoded twice.
        raise record
    return record


def _parse_msgpack(value: bytes) -> Any:
    try:
        return msgspec.msgpack.decode(value)
    except RecursionError:
        raise Reject(TOO_DEEP) from None
    except DAMAGE:
        raise Reject(
            "the message is not valid msgpack; send whole events, with their strings in UTF-8"
        ) from None


def _parse_json(value: bytes) -> Any:
    with contextlib.suppress(*DAMAGE):
        return msgspec.json.decode(value)
    # msgspec refuses NaN and halves of surrogate pairs. Producers do write them, mostly in fields
    # that are not read, and Python's own parser accepts them.
    try:
        return json.loads(value.decode())
    except RecursionError:
        raise Reject(TOO_DEEP) from None
    except UnicodeDecodeError:
        cause = " (it is not UTF-8)"
    except json.JSONDecodeError:
        cause = ""  # Without a position, all such rejects have one reason and are counted together.
    except ValueError:
        cause = " (a number is too long)"
    raise Reject(f"the message is not valid JSON{cause}; send whole events")
