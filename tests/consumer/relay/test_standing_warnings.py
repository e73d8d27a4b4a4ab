import json
from pathlib import Path

import pytest

from consumer.decode.settings import Fields
from consumer.relay.offsets import OPTIONS_CHARACTERS
from consumer.relay.warnings import StandingWarnings
from consumer.runtime.warnings import Code, CountWarning, Lasts

NOTE = json.loads((Path(__file__).parents[2] / "fixtures/relay-offset-v1-doubts.json").read_text())
LASTING = CountWarning(Code.CARRIED_OVER, text="Misnamed.")
PASSING = CountWarning(Code.RETENTION_GAP, text="Gone.")


def test_the_stored_warnings_load_and_one_ends_where_it_said():
    standing = StandingWarnings()
    standing.load(3, NOTE["doubts"])
    assert (standing.of(3), standing.of(2)) == ([LASTING, PASSING], [LASTING])
    assert list(standing.note(3, 69).values()) == list(NOTE["doubts"].values())
    assert list(standing.note(3, 70)) == [LASTING.code]
    standing.committed({3: 70})
    assert standing.of(3) == [LASTING]


def test_an_option_that_dismisses_a_stored_warning_ends_it():
    standing = StandingWarnings()
    standing.load(3, NOTE["doubts"], Fields(op="none").as_options())
    assert standing.of(3) == [PASSING]


@pytest.mark.parametrize(
    "noted", [None, [1], {"retention_gap": "Gone."}, {"retention_gap": [1, 2]}]
)
def test_a_note_of_another_shape_holds_no_warning(noted):
    standing = StandingWarnings()
    standing.load(0, noted)
    assert standing.of(0) == []


def test_every_code_with_a_long_text_fits_beside_an_offset():
    codes, standing = [code for code in Code if code.lasts is not Lasts.CAUSE], StandingWarnings()
    standing.add([CountWarning(code, text="é" * 100) for code in codes], {0: 2**60})
    note = NOTE | {"doubts": standing.note(0, 0), "options": "x" * OPTIONS_CHARACTERS}
    assert set(note["doubts"]) == set(codes)
    assert len(json.dumps(note)) < 3900


def test_a_second_cause_under_one_code_is_new_and_a_repeat_is_not():
    first, second = (
        CountWarning(Code.LOG_DAMAGED, cause=f"Offset {offset} is damaged", activity="relaying")
        for offset in (5, 9)
    )
    standing = StandingWarnings()
    found = [standing.add([warning], {0: 10}) for warning in (first, first, second)]
    assert found == [[first], [], [second]]
