"""Debezium's CloudEvents and MongoDB forms, turned into the usual envelope."""

import base64
import binascii
from typing import Any

from consumer.formats import documents
from consumer.formats.records import without_schema
from consumer.runtime.errors import Reject

_STANDARD_UUID = "04"


def from_cloud_event(event: dict[Any, Any]) -> dict[Any, Any]:
    """Its rows are under `data`, and the rest of the envelope is among its attributes."""
    data: Any = event.get("data")
    if not isinstance(rows := without_schema(data), dict):
        raise Reject(
            "the CloudEvent's data is not JSON; set the converter's data.serializer.type=json"
        )
    logged = {"ts_ms": event.get("iodebeziumtsms", event.get("time"))}
    envelope = {"op": event["iodebeziumop"], "source": logged, **rows}
    return envelope if rows is data else {**data, "payload": envelope}


def from_mongodb(document: Any) -> Any:
    """A document comes as a string of extended JSON. Any other row is returned as it is."""
    if not isinstance(document, str):
        return document
    try:
        return _plain(documents.parse(document.encode(errors="surrogatepass")))
    except RecursionError:
        raise Reject("the document is nested too deeply; send flatter ones") from None


def _plain(value: Any) -> Any:
    """{"$oid": "65f1"} and its like become what they hold."""
    if isinstance(value, list):
        return list(map(_plain, value))
    if not isinstance(value, dict):
        return value
    for tag in ("$oid", "$numberLong", "$numberInt", "$numberDecimal", "$date", "$uuid"):
        if tag in value:
            return _plain(value[tag])
    if "$binary" in value:
        binary = value["$binary"]
        text, kind = (binary, value.get("$type"))
        if isinstance(binary, dict):
            text, kind = binary.get("base64"), binary.get("subType")
        try:
            return base64.b64decode(text) if kind == _STANDARD_UUID else value
        except (binascii.Error, TypeError, ValueError):
            return value
    return {key: _plain(item) for key, item in value.items()}
