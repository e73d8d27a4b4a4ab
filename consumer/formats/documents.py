"""Parses a message in JSON, msgpack or text with the libraries, within stated limits."""

import codecs
import contextlib
import json
import re
from typing import Any

import msgpack
import orjson

from consumer.runtime.errors import Reject

MAX_MESSAGE_BYTES = 1 << 20
MAX_VALUES = 200_000  # In Avro or Protobuf, where a value may take no bytes.
MAX_DEPTH = 1024  # Both libraries enforce this themselves.

_JSON_STARTS = frozenset(b'{[" \t\r\n')
_MSGPACK_STARTS = frozenset([*range(0x80, 0xA0), 0xDC, 0xDD, 0xDE, 0xDF])
_TOO_DEEP = f"the message is nested more than {MAX_DEPTH} deep; send flatter events"
_SMALL_BYTES = 256
_SHALLOW = 256
_LONG_NUMBER = re.compile(rb"[0-9]{19}")
# Only unambiguous text is accepted. Two words with a space between them might be a log line.
_NAME = r"""[^\s,"'{}\[\]\x00-\x1f](?:[^,"{}\[\]\x00-\x1f]*[^\s,"{}\[\]\x00-\x1f])?"""
_TEXT_FORMS = (
    (re.compile(rf"{_NAME}(?:,{_NAME})+|{_NAME}(?:\t{_NAME})+"), re.compile("[,\t]")),
    (re.compile(r"-?[0-9]+(?:,? -?[0-9]+)+|[-+] [^\s,]+ [^\s,]+"), re.compile(",? ")),
)


class OnLines(list[Any]):
    """The records of a message that has one on each line."""


class Cells(list[str]):
    """A line of text such as `a,b`."""


def parse(value: bytes, exact: bool = False) -> Any:
    """What `value` holds. Its first byte tells JSON from msgpack and text.

    JSON's integers beyond 64 bits come as floats, unless it is to be `exact`, which is slower.
    """
    if not value:
        raise Reject("the message is empty; send an event in JSON or msgpack")
    if value[0] in _MSGPACK_STARTS:
        return _parse_msgpack(value)
    value = value.removeprefix(codecs.BOM_UTF8)
    try:
        return _parse_line(value, exact)
    except Reject as error:
        lines = [line for line in value.splitlines() if line.strip()]
        try:
            if len(lines) > 1:
                return OnLines(_parse_line(line, exact) for line in lines)
        except Reject:
            pass
        raise error from None


def opened(record: Any) -> Any:
    """The map or array in a string that holds JSON, with its integers exact; or else `record`."""
    if not (isinstance(record, str) and record.lstrip().startswith(("{", "["))):
        return record
    value = record.encode(errors="surrogatepass")
    return _parse_json(value, may_have_rounded(value))


def may_have_rounded(value: bytes) -> bool:
    return _LONG_NUMBER.search(value) is not None


def _parse_line(value: bytes, exact: bool) -> Any:
    if not value or value[0] in _JSON_STARTS:
        return opened(_parse_json(value, exact))  # It may have been encoded twice.
    text = value.decode(errors="replace").rstrip("\r\n")
    for form, gap in _TEXT_FORMS:
        if "\ufffd" not in text and form.fullmatch(text):
            return Cells(gap.split(text))
    raise Reject(
        f"the message begins with the byte {value[0]:#04x}, so it is no map or array in JSON or "
        'msgpack, nor text such as a,b; send events such as {"op": "+", "u": 1, "v": 2}'
    )


def check_size(value: bytes, limit: int) -> None:
    if len(value) > limit:
        raise Reject(f"the message is too large, at {len(value):,} bytes; send at most {limit:,}")


def too_many_values() -> Reject:
    return Reject(f"the message holds over {MAX_VALUES:,} values; send smaller ones")


def _parse_msgpack(value: bytes) -> Any:
    try:
        if len(value) > _SMALL_BYTES:
            # Unpacking allocates what each array's header claims. Skipping allocates nothing.
            unpacker = msgpack.Unpacker(max_buffer_size=len(value))
            unpacker.feed(value)
            unpacker.skip()
        return msgpack.unpackb(value, strict_map_key=False, timestamp=3)
    except msgpack.StackError:
        raise Reject(_TOO_DEEP) from None
    except msgpack.ExtraData:
        cause = "more bytes follow its end"
    except UnicodeDecodeError:
        cause = "a string is not UTF-8"
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        cause = "it is cut short or damaged"
    raise Reject(f"the message is not valid msgpack ({cause}); send whole events")


def _parse_json(value: bytes, exact: bool) -> Any:
    try:
        record = orjson.loads(value)
        if exact:
            with contextlib.suppress(ValueError, RecursionError):
                return json.loads(value.decode())
        return record
    except orjson.JSONDecodeError as error:
        cause = f"{error.msg} at character {error.pos}"
    if "depth" in cause or "recursion" in cause:
        raise Reject(_TOO_DEEP)
    # Producers write NaN and halves of surrogate pairs, mostly in fields of no interest here.
    # The standard library takes those, but has no dependable limit on depth.
    if value.count(b"[") + value.count(b"{") <= _SHALLOW:
        try:
            return json.loads(value.decode())
        except UnicodeDecodeError:
            cause = "it is not UTF-8"
        except ValueError:
            pass
    raise Reject(f"the message is not valid JSON ({cause}); send whole events")
