import json
from pathlib import Path

import pytest

from consumer.decode.settings import Fields
from consumer.relay.bookmarks import OPTIONS_CHARACTERS
from consumer.relay.doubts import RelayDoubts
from consumer.runtime.warnings import Code, CountWarning, Lasts

NOTE = json.loads((Path(__file__).parents[2] / "fixtures/relay-offset-v1-doubts.json").read_text())
LASTING = CountWarning(Code.CARRIED_OVER, text="Misnamed.")
PASSING = CountWarning(Code.RETENTION_GAP, text="Gone.")


def test_the_stored_doubts_load_and_one_ends_where_it_said():
    doubts = RelayDoubts()
    doubts.load(3, NOTE["doubts"])
    assert (doubts.of(3), doubts.of(2)) == ([LASTING, PASSING], [LASTING])
    assert list(doubts.note(3, 69).values()) == list(NOTE["doubts"].values())
    assert list(doubts.note(3, 70)) == [LASTING.code]
    doubts.committed({3: 70})
    assert doubts.of(3) == [LASTING]


def test_an_option_that_dismisses_a_stored_doubt_ends_it():
    doubts = RelayDoubts()
    doubts.load(3, NOTE["doubts"], Fields(op="none").as_options())
    assert doubts.of(3) == [PASSING]


@pytest.mark.parametrize(
    "noted", [None, [1], {"retention_gap": "Gone."}, {"retention_gap": [1, 2]}]
)
def test_a_note_of_another_shape_holds_no_doubt(noted):
    doubts = RelayDoubts()
    doubts.load(0, noted)
    assert doubts.of(0) == []


def test_every_code_with_a_long_text_fits_beside_an_offset():
    codes, doubts = [code for code in Code if code.lasts is not Lasts.CAUSE], RelayDoubts()
    doubts.add([CountWarning(code, text="é" * 100) for code in codes], {0: 2**60})
    note = NOTE | {"doubts": doubts.note(0, 0), "options": "x" * OPTIONS_CHARACTERS}
    assert set(note["doubts"]) == set(codes)
    assert len(json.dumps(note)) < 3900
