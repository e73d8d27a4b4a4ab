"""Parses one JSON or msgpack message with the libraries, within stated limits."""

import codecs
import json
from typing import Any

import msgpack
import orjson

from consumer.runtime.errors import Reject

MAX_MESSAGE_BYTES = 1 << 20
MAX_DEPTH = 1024  # Both libraries enforce this themselves.

_JSON_STARTS = frozenset(b"{[ \t\r\n")
_MSGPACK_STARTS = frozenset([*range(0x80, 0xA0), 0xDC, 0xDD, 0xDE, 0xDF])
_TOO_DEEP = f"the message is nested more than {MAX_DEPTH} deep; send flatter events"
_SMALL_BYTES = 256
_SHALLOW = 256


def parse(value: bytes) -> Any:
    """The map or array in `value`, whose first byte tells JSON from msgpack."""
    if not value:
        raise Reject("the message is empty; send one event in JSON or msgpack")
    if value[0] in _MSGPACK_STARTS:
        return parse_msgpack(value)
    if value[0] in _JSON_STARTS or value.startswith(codecs.BOM_UTF8):
        return _parse_json(value.removeprefix(codecs.BOM_UTF8))
    raise Reject(
        f"the message begins with the byte {value[0]:#04x}, so it is no map or array in JSON or "
        'msgpack; send events such as {"op": "+", "u": 1, "v": 2}'
    )


def check_size(value: bytes, limit: int) -> None:
    if len(value) > limit:
        raise Reject(f"the message is too large, at {len(value):,} bytes; send at most {limit:,}")


def parse_msgpack(value: bytes) -> Any:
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
    raise Reject(f"the message is not valid msgpack ({cause}); send one whole event a message")


def _parse_json(value: bytes) -> Any:
    try:
        return orjson.loads(value)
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
    raise Reject(f"the message is not valid JSON ({cause}); send one whole event a message")
