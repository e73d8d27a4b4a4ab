import json

import pytest

from consumer.decode.settings import FormatSettings
from consumer.kafka.saved_options import OptionChange, to_save
from tests.support.decoding import fields_of

EVERY = {
    "u": "a",
    "v": "b",
    "op": "c",
    "label": "d",
    "time": "e",
    "insert_words": ("x", "y"),
    "delete_words": ("z",),
    "time_unit": "s",
    "deleted": "f",
    "where": ["g=1,é", "h>2"],
    "normalize": ("trim",),
    "id": ("i", "j"),
    "directed": False,
}


def settings(window=False, **fields):
    return FormatSettings(fields=fields_of(fields), registry={"url": "s3cret"}, window=window)


def differences(old, new, most_characters=None):
    text = json.dumps(to_save(old, most_characters))
    assert "s3cret" not in text
    return list(OptionChange(json.loads(text), new).differences)


@pytest.mark.parametrize("name", EVERY)
def test_every_option_is_saved(name):
    without = {key: value for key, value in EVERY.items() if key != name}
    assert len(differences(settings(True, **EVERY), settings(True, **without))) == 1
    assert differences(settings(**EVERY), settings(**without), 50) == ["the options"]


@pytest.mark.parametrize("most_characters", [None, 50])
def test_the_same_options_are_no_change(most_characters):
    assert differences(settings(**EVERY), settings(**EVERY), most_characters) == []


def test_the_order_of_tests_and_words_and_a_time_that_is_not_read_do_not_matter():
    other = EVERY | {"where": EVERY["where"][::-1], "insert_words": ("Y", "x"), "time": "none"}
    assert differences(settings(**EVERY), settings(**other)) == []
    assert differences(settings(True, **EVERY), settings(True, **other)) == ["--time-field"]
