"""The format options that a checkpoint or a relay's offsets were made with, and any change."""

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

_NEXT_MESSAGES = 20  # Of each partition.
# With other values of these, the same message may name another edge, or none.
_OF_THE_GRAPH = ("--where", "--normalize", "--u-field", "--v-field")
_ALL = "the options"


def to_save(settings: FormatSettings, most_characters: int | None = None) -> dict[str, Any]:
    """For JSON, and without the registry's secrets. If that is too long, only its digest."""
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
    """`differences` has a phrase for each option that matters. `saved` is None if it is unknown."""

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
        unread = (*_unread(self._old), *_unread(given))
        for option in sorted({*before, *now}):
            expected, found = (each.get(option, "the default") for each in (before, now))
            if expected != found and not option.startswith(unread):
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
        """Whether some offset stands at messages that only the new options can read."""
        if self._old is None:
            return False
        old, new = Decoder(self._old), Decoder(self._given)
        for batch in map(Batch, messages_from(config, topic, offsets, _NEXT_MESSAGES)):
            unreadable = _unreadable(old, batch)
            if 0 in unreadable and unreadable - _unreadable(new, batch):
                return True
        return False

    def warnings(self, was_needed: bool) -> list[CountWarning]:
        """Unless the change `was_needed`, the user has accepted it."""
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
    named = {"--format": settings.format, "--tombstones": "delete" * settings.tombstones_delete}
    named = {option: value for option, value in named.items() if value}
    for option, value in sorted({*fields.as_options()}):
        named[option] = f"{named[option]} and {value}" if option in named else value or "on"
    return named


def _unread(settings: FormatSettings) -> list[str]:
    """The starts of the options that have no bearing on its graph."""
    unread = ["--label-"] if settings.fields.label == UNUSED else []
    return [*unread, "--time-"] if settings.window is False else unread


def _unreadable(decoder: Decoder, batch: Batch) -> set[int]:
    decoded, _ = decoder.decode(batch.values, batch.key, batch.headers).after(UNKNOWN_TABLE)
    return {index for index, _ in (*decoded.rejects, *filter(None, [decoded.misread]))}
