import json
import random
import struct
import zlib
from pathlib import Path

import pytest

from sketch import TriestFD, Witness, codec, from_bytes
from sketch.catalog import build
from sketch.codec import NewerFormat
from sketch.compiled.arrays import Scratch
from sketch.graph.events import Events, Row
from sketch.settings import Settings
from tests.sketch.streams import burst, called, clique, dirty, fed, history, inserting

FIXTURES = Path(__file__).parent.parent / "fixtures"
VARIANTS = {
    "fd": Settings("fd", 60, 1),
    "fd-multigraph": Settings("fd", 60, 2, multigraph=True),
    "base": Settings("base", 60, 3),
    "base-multigraph": Settings("base", 60, 4, multigraph=True),
    "impr": Settings("impr", 60, 5),
    "impr-multigraph": Settings("impr", 60, 6, multigraph=True),
    "witness": Settings("witness", 60, 7),
    "witness-time-window": Settings("witness", 60, 8, window_ms=3000),
    "witness-event-window": Settings("witness", 60, 9, window_events=300),
}


# Streams on which Witness uses what format 2 added, with the counter that shows it at event 900.
BURSTS = burst(1) + burst(2)
STEERED = {
    "carry": (VARIANTS["witness"], dirty(1500, 45, seed=1, deletions=0), "carry"),
    "burst": (VARIANTS["witness"], BURSTS, "depth"),
    "burst-time-window": (Settings("witness", 60, 8, window_ms=9000), BURSTS, "depth"),
    "burst-event-window": (Settings("witness", 60, 9, window_events=900), BURSTS, "depth"),
}

# Streams that use what format 3 added by their 600th call.
CLEAN = [("insert", {"u": u, "v": v, "ts": 0}) for _, u, v in clique(38)]
RECORDS = {
    "watch": (Settings("auto", 60, 1, directed=True), CLEAN[:700] + history(200, 20, seed=5)),
    "heir": (Settings("auto", 60, 2, directed=True), CLEAN[:550] + history(350, 38, seed=5)),
    "records": (Settings("witness", 60, 3, directed=True), history(900, 14, seed=5)),
    "records-window": (Settings("auto", 60, 4, window_ms=3000), history(900, 14, seed=5)),
}


def batch(events, start, stop):
    def name(number):
        return [number, str(number), f"é{number}" * number, -(2**62) - number][number % 4]

    return Events.from_rows(
        Row(op, name(u), name(v), [1, "b", 3][at % 3], 10 * at + 7 * u)
        for at, (op, u, v) in enumerate(events[start:stop], start)
    )


def stream(settings, start, stop):
    deletions = 0.2 if settings.algorithm in ("fd", "witness") else 0
    return batch(dirty(stop, 20, seed=1, deletions=deletions), start, stop)


def fixture(version, name):
    folder = FIXTURES / f"sketch-v{version}"
    data = (folder / f"{name}.bin").read_bytes()
    assert data[8] == version
    sketch = from_bytes(data)
    recorded = json.loads((folder / "estimates.json").read_text())[name]
    assert sketch.estimate().triangles == pytest.approx(recorded)
    return sketch


def after(settings, stop):
    sketch = build(settings)
    sketch.apply(stream(settings, 0, stop))
    return sketch


def view(sketch):
    return sketch.settings, sketch.estimate(), sketch.top(7), sketch.tallies(), sketch.warning()


def sealed(body):
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


@pytest.mark.parametrize("variant", VARIANTS)
def test_restoring_at_any_point_changes_nothing(variant):
    settings = VARIANTS[variant]
    sketch = build(settings)
    for start in range(0, 1000, 50):
        restored = from_bytes(bytearray(sketch.to_bytes()))
        assert view(restored) == view(sketch)
        assert restored.ranking(30) == sketch.ranking(30)
        sketch = restored
        sketch.apply(stream(settings, start, start + 50))
    assert view(sketch) == view(after(settings, 1000))
    assert sketch.to_bytes() == after(settings, 1000).to_bytes()


@pytest.mark.parametrize("name", [*VARIANTS, *STEERED])
def test_a_snapshot_is_not_changed_by_later_events(name):
    settings = VARIANTS.get(name) or STEERED[name][0]
    events = stream(settings, 0, 1500) if name in VARIANTS else batch(STEERED[name][1], 0, 1500)
    sketch, taken, scratch = build(settings), [], Scratch()
    for start in range(0, 1500, 50):
        assert b"".join(sketch.snapshot(scratch).pieces()) == sketch.to_bytes()
        taken.append((sketch.snapshot(), sketch.saved(), sketch.to_bytes()))
        sketch.apply(events.take(slice(start, start + 50)))
    for snapshot, saved, then in taken:
        assert b"".join(snapshot.pieces()) == codec.encode(settings, saved) == then


@pytest.mark.parametrize("variant", VARIANTS)
def test_format_1_opens_and_carries_on(variant):
    """The fixtures hold `after(settings, 600)`. Never write them again: add the next version."""
    settings, sketch = VARIANTS[variant], fixture(1, variant)
    sketch.apply(stream(settings, 600, 900))
    assert view(sketch) == view(after(settings, 900))


@pytest.mark.parametrize("name", STEERED)
def test_restoring_changes_nothing_while_the_rate_moves(name):
    settings, events, _ = STEERED[name]
    sketch, unbroken = build(settings), build(settings)
    for start in range(0, len(events), 25):
        sketch = from_bytes(sketch.to_bytes())
        for each in sketch, unbroken:
            each.apply(batch(events, start, start + 25))
        assert view(sketch) == view(unbroken)
        assert sketch.to_bytes() == unbroken.to_bytes()
        assert sketch.ranking(30) == unbroken.ranking(30)


@pytest.mark.parametrize("name", STEERED)
def test_format_2_opens_and_carries_on(name):
    """The fixtures hold the first 900 events. Never write them again: add the next version."""
    (settings, events, counter), sketch = STEERED[name], fixture(2, name)
    assert codec.decode(sketch.to_bytes())[1].counters[counter]
    sketch.apply(batch(events, 900, 1500))
    unbroken = build(settings)
    unbroken.apply(batch(events, 0, 1500))
    assert view(sketch) == view(unbroken)


@pytest.mark.parametrize("name", RECORDS)
def test_format_3_opens_and_carries_on(name):
    """The fixtures hold the first 600 calls. Never write them again: add the next version."""
    (settings, calls), sketch = RECORDS[name], fixture(3, name)
    assert view(called(sketch, calls[600:])) == view(called(build(settings), calls))


@pytest.mark.parametrize(
    ("column", "variant"),
    [
        *(("held", variant) for variant in ("fd", "impr-multigraph", "witness")),
        *(("means", variant) for variant in ("fd", "witness", "witness-time-window")),
    ],
)
def test_optional_columns_open_and_carry_on(column, variant):
    """The fixtures hold `after(settings, 600)`, with that column. Never write them again."""
    settings, unbroken = VARIANTS[variant], after(VARIANTS[variant], 620)
    sketch = from_bytes((FIXTURES / f"sketch-{column}" / f"{variant}.bin").read_bytes())
    sketch.apply(stream(settings, 600, 620))
    assert view(sketch) == view(unbroken)
    found, expected = (codec.decode(each.to_bytes())[1].columns for each in (sketch, unbroken))
    assert found[column].tobytes() == expected[column].tobytes()
    assert sketch.ranking(30)
    assert column == "held" or sketch.ranking(30) == unbroken.ranking(30)


def test_a_carry_that_an_earlier_witness_did_not_keep_up_is_not_used():
    """That release saved the carry as it found it, whatever had been deleted since."""
    data = (FIXTURES / "sketch-v2" / "carry.bin").read_bytes()
    sketch = from_bytes(sealed(data[:-4].replace(b'"witness-carry"', b'"witness"      ')))
    estimate = sketch.estimate()
    assert from_bytes(data).estimate().carry != estimate.carry == 0
    assert 3 * estimate.triangles == pytest.approx(sum(value for _, value in sketch.top(99)))


def test_a_witness_from_format_1_regains_its_rate():
    sketch, flood = fixture(1, "witness-event-window"), clique(30, first=100)
    fed(sketch, flood + clique(5) * 100)
    assert sketch.estimate().exact
    assert sketch.estimate().triangles == 10


def test_an_edge_takes_under_24_bytes_after_the_rate_has_risen():
    flood = inserting((i, -i) for i in range(1, 30_000))
    sketch = fed(Witness(5000, seed=1), flood + [(-1, u, v) for _, u, v in flood[9000:]] + flood)
    data = sketch.to_bytes()
    assert "draws" in codec.decode(data)[1].columns
    assert len(data) < 24 * sketch.estimate().sampled


def test_a_random_seed_is_kept():
    sketch = TriestFD(10)
    assert from_bytes(sketch.to_bytes()).settings.seed == sketch.settings.seed
    assert sketch.settings.seed != TriestFD(10).settings.seed


@pytest.mark.parametrize("kind", [TriestFD, Witness])
def test_an_edge_of_integers_takes_under_24_bytes(kind):
    assert len(fed(kind(2000, seed=1), clique(80)).to_bytes()) < 24 * 1990


def test_every_flipped_or_missing_byte_is_noticed():
    data = after(VARIANTS["fd"], 200).to_bytes()
    for at in range(len(data)):
        for broken in data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]:
            with pytest.raises(ValueError, match=r"damaged|not a sketch"):
                from_bytes(broken)


def test_a_newer_format_says_expected_and_found():
    body = bytearray(TriestFD(10).to_bytes()[:-4])
    body[8] = 4
    with pytest.raises(NewerFormat, match="expected sketch format 3 or older, found 4"):
        from_bytes(sealed(body))


@pytest.mark.parametrize("variant", [*VARIANTS, *STEERED, *RECORDS])
@pytest.mark.slow
def test_damage_under_a_good_checksum_is_refused_or_harmless(variant):
    draw, refused = random.Random(1), 0
    if variant in STEERED:
        good, more = fixture(2, variant).to_bytes()[:-4], batch(STEERED[variant][1], 900, 1300)
    elif variant in RECORDS:
        good, more = fixture(3, variant).to_bytes()[:-4], batch(BURSTS, 900, 1300)
    else:
        settings = VARIANTS[variant]
        good, more = after(settings, 400).to_bytes()[:-4], stream(settings, 400, 600)
    digits = [
        at for at in range(14, 14 + int.from_bytes(good[10:14], "little")) if 48 <= good[at] < 58
    ]
    for _ in range(400):
        body = bytearray(good)
        if draw.random() < 0.4:
            body[draw.choice(digits)] = draw.choice(b"0123456789-e")
        else:
            for _ in range(draw.randint(1, 3)):
                body[draw.randrange(8, len(body))] = draw.choice([0, 1, 255, draw.randrange(256)])
        try:
            sketch = from_bytes(sealed(body))
        except ValueError:
            refused += 1
            continue
        sketch.apply(more)
        called(sketch, RECORDS[variant][1][600:] if variant in RECORDS else [])
        _, estimate, top, *_ = view(sketch)
        assert 0 <= estimate.low <= estimate.triangles <= estimate.high
        assert all(value > 0 for _, value in top)
        assert all(0 <= row.low <= row.triangles <= row.high < 1e300 for row in sketch.ranking(7))
    assert 50 < refused < 400
