"""Whole columns of names and times, against Python's own reading of each value."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from consumer.decode.columns import Column
from consumer.decode.fields import read_time
from consumer.decode.values import times_of
from consumer.runtime.errors import Reject
from sketch.graph.events import NO_TIME
from tests.support.decoding import as_json, decode

ZONES = ["", "Z", "+00:00", "+05:30", "-08:00", "+0100", "-03"]
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def any_time(draw, zones, sizes):
    moment = datetime(1900, 1, 1) + timedelta(seconds=draw.randrange(200 * 365 * 86_400))
    return f"{moment.isoformat()}.{draw.randrange(10**9):09}"[: draw.choice(sizes)] + (
        draw.choice(zones)
    )


def one_by_one(text):
    try:
        return read_time(text)
    except Reject:
        return NO_TIME


@pytest.mark.parametrize("sizes", [[16], [19], [21], [23], [26], [29], [19, 23, 26, 29]])
@pytest.mark.parametrize("zones", [*([zone] for zone in ZONES), ZONES[2:5], ZONES])
def test_iso_times_are_those_of_datetime(zones, sizes):
    draw = random.Random(str((zones, sizes)))
    texts = [any_time(draw, zones, sizes) for _ in range(200)]
    moments = [
        each.replace(tzinfo=each.tzinfo or UTC) for each in map(datetime.fromisoformat, texts)
    ]
    times, is_bad = times_of(Column(texts), None)
    assert times.tolist() == [(each - EPOCH) // timedelta(milliseconds=1) for each in moments]
    assert not is_bad.any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("start", ["0001-01-01T23:59:59.999", "9999-12-31 00:00:00", "2023-02-28"])
def test_one_odd_time_among_others_means_what_it_does_alone(start, zone):
    usual = start + zone
    for at in range(len(usual)):
        for other in "0169TZz:.,+- \0é":
            texts = [usual, usual[:at] + other + usual[at + 1 :]]
            for ordered in texts, texts[::-1]:
                assert times_of(Column(ordered), None)[0].tolist() == [*map(one_by_one, ordered)]


def test_the_year_0_is_refused_even_if_its_zone_takes_it_into_the_year_1():
    texts = ["0000-12-31T23:30:00-01:00", "2000-12-31T23:30:00-01:00"]
    assert times_of(Column(texts), None)[1].tolist() == [True, False]


@pytest.mark.parametrize(
    "odd", ["a\0b", "\0", "é" * 128, "x" * 256, "", "é" * 129, "x" * 70_000], ids=len
)
def test_one_odd_name_leaves_the_others_as_they_are(odd):
    names = ["ann", "zoë", odd, "😀", "bo"]
    found = decode([as_json({"u": name, "v": 1}) for name in names])
    usable = [name for name in names if 0 < len(name.encode()) <= 256]
    assert [u for _, u, _ in found.edges] == usable
    assert len(found.rejects) == len(names) - len(usable)
