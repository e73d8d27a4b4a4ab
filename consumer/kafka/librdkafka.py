"""The part of librdkafka's public C API (`rdkafka.h`) that the worker reads with.

The library is the one that confluent-kafka has loaded. Its handles are plain addresses here.
"""

import ctypes
from ctypes import CFUNCTYPE, c_char_p, c_int, c_int32, c_int64, c_size_t, c_ssize_t, c_void_p
from typing import Any

import llvmlite.binding
from confluent_kafka import cimpl
from numba import types

from sketch.compiled.jit import compiled_as

CONSUMER = 1  # An `rd_kafka_type_t`.
NO_CONSUMER_CLOSE = 0x8  # A flag of `destroy_flags`.

ErrorCallback = CFUNCTYPE(None, c_void_p, c_int, c_char_p, c_void_p)
LogCallback = CFUNCTYPE(None, c_void_p, c_int, c_char_p, c_char_p)
TokenCallback = CFUNCTYPE(None, c_void_p, c_char_p, c_void_p)

_library = ctypes.CDLL(cimpl.__file__)


class MessageFields(ctypes.Structure):
    """The public fields of `rd_kafka_message_t`. If `err` is set, `payload` is the error's text."""

    _fields_ = (
        ("err", c_int),
        ("rkt", c_ssize_t),
        ("partition", c_int32),
        ("payload", c_ssize_t),
        ("len", c_ssize_t),
        ("key", c_ssize_t),
        ("key_len", c_ssize_t),
        ("offset", c_int64),
    )


class PartitionFields(ctypes.Structure):
    """The public fields of `rd_kafka_topic_partition_t`."""

    _fields_ = (
        ("topic", c_char_p),
        ("partition", c_int32),
        ("offset", c_int64),
        ("metadata", c_void_p),
        ("metadata_size", c_size_t),
        ("opaque", c_void_p),
        ("err", c_int),
    )


def _bound(name: str, result: Any, *arguments: Any) -> Any:
    return CFUNCTYPE(result, *arguments)((f"rd_kafka_{name}", _library))


def _for_kernels(name: str, result: Any, count: int) -> Any:
    """Bind a C function of `count` addresses or sizes, for both kernels and Python to call."""
    function = CFUNCTYPE(result, *[c_ssize_t] * count)((name, _library))
    llvmlite.binding.add_symbol(name, ctypes.cast(function, c_void_p).value)
    returned = {None: types.void, c_int: types.intc}.get(result, types.int64)
    external = types.ExternalFunction(name, returned(*[types.intp] * count))
    return compiled_as(external)(lambda *values: function(*map(int, values)))


_HANDLE = c_void_p
_TEXT_OUT = c_char_p, c_size_t  # A buffer for the reason of a failure, and its size.

conf_new = _bound("conf_new", _HANDLE)
conf_set = _bound("conf_set", c_int, _HANDLE, c_char_p, c_char_p, *_TEXT_OUT)
conf_set_error_cb = _bound("conf_set_error_cb", None, _HANDLE, ErrorCallback)
conf_set_log_cb = _bound("conf_set_log_cb", None, _HANDLE, LogCallback)
conf_set_token_cb = _bound("conf_set_oauthbearer_token_refresh_cb", None, _HANDLE, TokenCallback)
conf_destroy = _bound("conf_destroy", None, _HANDLE)
new = _bound("new", _HANDLE, c_int, _HANDLE, *_TEXT_OUT)
set_log_queue = _bound("set_log_queue", c_int, _HANDLE, _HANDLE)
poll_set_consumer = _bound("poll_set_consumer", c_int, _HANDLE)
set_token = _bound(
    *("oauthbearer_set_token", c_int, _HANDLE, c_char_p, c_int64, c_char_p, c_void_p, c_size_t),
    *_TEXT_OUT,
)
set_token_failure = _bound("oauthbearer_set_token_failure", c_int, _HANDLE, c_char_p)
destroy_flags = _bound("destroy_flags", None, _HANDLE, c_int)

list_new = _bound("topic_partition_list_new", _HANDLE, c_int)
list_add = _bound(
    "topic_partition_list_add", ctypes.POINTER(PartitionFields), _HANDLE, c_char_p, c_int32
)
list_destroy = _bound("topic_partition_list_destroy", None, _HANDLE)
set_leader_epoch = _bound("topic_partition_set_leader_epoch", None, c_void_p, c_int32)
get_leader_epoch = _bound("topic_partition_get_leader_epoch", c_int32, c_void_p)

incremental_assign = _bound("incremental_assign", _HANDLE, _HANDLE, _HANDLE)
incremental_unassign = _bound("incremental_unassign", _HANDLE, _HANDLE, _HANDLE)
seek_partitions = _bound("seek_partitions", _HANDLE, _HANDLE, _HANDLE, c_int)
position = _bound("position", c_int, _HANDLE, _HANDLE)
get_watermark_offsets = _bound(
    "get_watermark_offsets", c_int, _HANDLE, c_char_p, c_int32, c_void_p, c_void_p
)
error_code = _bound("error_code", c_int, _HANDLE)
error_destroy = _bound("error_destroy", None, _HANDLE)

queue_get_consumer = _bound("queue_get_consumer", _HANDLE, _HANDLE)
queue_get_partition = _bound("queue_get_partition", _HANDLE, _HANDLE, c_char_p, c_int32)
queue_forward = _bound("queue_forward", None, _HANDLE, _HANDLE)
queue_destroy = _bound("queue_destroy", None, _HANDLE)
consume_batch_queue = _bound("consume_batch_queue", c_ssize_t, _HANDLE, c_int, c_void_p, c_size_t)

message_errstr = _bound("message_errstr", c_char_p, _HANDLE)
message_leader_epoch = _bound("message_leader_epoch", c_int32, _HANDLE)
message_timestamp = _for_kernels("rd_kafka_message_timestamp", c_int64, 2)
message_headers = _for_kernels("rd_kafka_message_headers", c_int, 2)
header_get_all = _for_kernels("rd_kafka_header_get_all", c_int, 5)
message_destroy = _for_kernels("rd_kafka_message_destroy", None, 1)
memcpy = _for_kernels("memcpy", c_ssize_t, 3)
strlen = _for_kernels("strlen", c_ssize_t, 1)
