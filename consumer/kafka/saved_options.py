"""Saves the format options beside the offsets, and compares them with those of a later start."""

import dataclasses
import json
import zlib
from collections.abc import Mapping
from typing import Any

import msgspec

from consumer.decode.decoder import Decoder
from consumer.decode.settings import UNUSED, Fields, FormatSettings
from consumer.decode.tables import UNKNOWN_TABLE
from consumer.kafka.batch import Batch
from consumer.kafka.config import KafkaConfig
from consumer.kafka.sampling import messages_from
from consumer.kafka.watcher import TopicState
from consumer.runtime.errors import Stop
from consumer.runtime.warnings import Code, CountWarning

_NEXT_MESSAGES = 20  # How many messages of each partition both sets of options are tried on.
# If one of these options changes, the same message may name another edge, or none.
_OF_THE_GRAPH = ("--where", "--normalize", "--u-field", "--v-field")
_ALL = "the options"  # Stands for an unknown option, when only a digest was saved.


def to_save(settings: FormatSettings, most_characters: int | None = None) -> dict[str, Any]:
    """The options as JSON values, without the registry's secrets, or a digest if too long."""
    fields = msgspec.to_builtins(settings.fields)
    saved = {
        "format": settings.format,
        "fields": {name: value for name, value in fields.items() if value not in (None, (), [])},
        "tombstones_delete": settings.tombstones_delete,
        "records": settings.records,
        "window": settings.window,
    }
    text = json.dumps(saved)
    is_long = most_characters is not None and len(text) > most_characters
    return {"digest": zlib.crc32(text.encode())} if is_long else json.loads(text)


class OptionChange:
    """Compares what `to_save` gave earlier, or None if nothing was saved, with the given options.

    `differences` maps each changed option that affects the graph to a phrase about its change.
    """

    def __init__(self, saved: Any, given: FormatSettings) -> None:
        self._given, self._old = given, None
        self.differences: dict[str, str] = {}
        try:
            self._old = FormatSettings(
                saved["format"],
                msgspec.convert(saved["fields"], Fields),
                given.registry,
                saved["tombstones_delete"],
                saved["records"],
                saved["window"],
                given.times_only_order,
            )
        except (KeyError, TypeError, ValueError):
            if saved not in (None, to_save(given, 0)):
                self.differences[_ALL] = "they were too long to keep"
            return
        before, now = _by_option(self._old), _by_option(given)
        unused = (*_unused_prefixes(self._old), *_unused_prefixes(given))
        for option in sorted({*before, *now}):
            expected, found = (each.get(option, "the default") for each in (before, now))
            if expected != found and not option.startswith(unused):
                self.differences[option] = f"{option}: expected {expected}, found {found}"

    def __str__(self) -> str:
        return "; ".join(self.differences.values())

    @property
    def has_other_times(self) -> bool:
        old, new = (self._old or self._given).fields, self._given.fields
        return (old.time, old.time_unit) != (new.time, new.time_unit)

    @property
    def adds_ids(self) -> bool:
        return "--id-field" in self.differences and bool(self._given.fields.id_paths)

    def is_due(self, config: KafkaConfig, topic: TopicState, offsets: Mapping[int, int]) -> bool:
        """Whether the next messages of some partition can be read only with the new options."""
        if self._old is None:
            return False
        old, new = Decoder(self._old), Decoder(self._given)
        for batch in map(Batch, messages_from(config, topic, offsets, _NEXT_MESSAGES)):
            unreadable = _unreadable(old, batch)
            if 0 in unreadable and unreadable - _unreadable(new, batch):
                return True
        return False

    def warnings(self, was_needed: bool) -> list[CountWarning]:
        """`was_needed` says that the old options failed. If they did not, the user forced it."""
        changed = [each for each in self.differences if each in (*_OF_THE_GRAPH, _ALL)]
        found = [CountWarning(Code.IDS_MISSING)] if self.adds_ids else []
        if changed and not was_needed:
            found.append(CountWarning(Code.FILTER_CHANGED, options=" and ".join(changed)))
        return found

    def refusal(self, what: str, from_scratch: str) -> Stop:
        return Stop(
            f"{what} other format options ({self}), so the count would mix two graphs. Nothing was "
            f"changed. Give the expected options, or {from_scratch}. If the new ones are meant for "
            "the messages from here on, pass --accept-new-options."
        )


def _by_option(settings: FormatSettings) -> dict[str, str]:
    def in_any_order(words: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted({word.strip().lower() for word in words}))

    fields = dataclasses.replace(
        settings.fields,
        insert_words=in_any_order(settings.fields.insert_words),
        delete_words=in_any_order(settings.fields.delete_words),
    )
    named = {"--format": settings.format}
    if settings.tombstones_delete:
        named["--tombstones"] = "delete"
    for option, value in sorted({*fields.as_options()}):
        named[option] = f"{named[option]} and {value}" if option in named else value or "on"
    return named


def _unused_prefixes(settings: FormatSettings) -> list[str]:
    """The prefixes of the options that do not affect the graph under these settings."""
    prefixes = ["--label-"] if settings.fields.label == UNUSED else []
    if settings.window is False:
        prefixes.append("--time-")
    return prefixes


def _unreadable(decoder: Decoder, batch: Batch) -> set[int]:
    decoded, _ = decoder.decode(batch.values, batch.key, batch.headers).after(UNKNOWN_TABLE)
    indices = {index for index, _ in decoded.rejects}
    if decoded.misread:
        indices.add(decoded.misread[0])
    return indices
