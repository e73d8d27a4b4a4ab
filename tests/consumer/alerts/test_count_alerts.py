"""`triest count --alerts`."""

import json
import re
from collections import Counter
from pathlib import Path

import pytest
from click.testing import CliRunner

from consumer.cli.main import program
from tests.support.histories import HOUR, START_MS, as_csv, chatter, in_order, members, ring

MANUAL = (Path(__file__).parents[3] / "docs/alerts.md").read_text()


def count(path, *options, expect=0):
    result = CliRunner().invoke(program, ["count", str(path), *map(str, options)])
    assert result.exit_code == expect, result.output
    if "--json" in options:
        return json.loads(result.stdout)["alerts"]
    return str(result.exception) if expect == 1 else result.output


@pytest.fixture
def history(tmp_path):
    rows = in_order(chatter(8), ring("a", 9, HOUR), ring("é", 9, 3 * HOUR), ring("a", 9, 6 * HOUR))
    (path := tmp_path / "history.csv").write_text(as_csv(rows))
    return path


def test_the_options_reach_the_rules(history, tmp_path):
    def reasons(*options):
        found = count(history, "--window", "1h", "--alerts", "--json", *options)
        return [alert.get("reason", alert["kind"]) for alert in found]

    assert reasons() == ["new", "new"]
    assert reasons("--alert-quiet", "2h") == ["new", "new", "returned"]
    assert reasons("--alert-members", 10) == reasons("--no-groups") == ["jump"] * 3
    ignored = "# Our own bots\r\n\r\n" + "\r\n".join(members("e\u0301", 9))
    (path := tmp_path / "ignored.txt").write_text(ignored, "utf-16")
    assert reasons("--ignore", path) == ["new"]
    assert "2013-05-31 01:14:48 UTC  Group 1 appeared" in count(
        history, "--window", "1h", "--alerts"
    )


def test_the_groups_at_the_end_have_the_numbers_of_their_alerts(tmp_path):
    rows = in_order(chatter(4), ring("a", 9, HOUR), ring("b", 8, 7 * HOUR // 2))
    (path := tmp_path / "history.csv").write_text(as_csv(rows))
    text = count(path, "--window", "1h", "--alerts")
    assert re.findall(r"Group (\d) appeared, with (\d)", text) == [("1", "9"), ("2", "8")]
    assert re.findall(r"^ +(\d) +(\d) +28 +56 ", text, re.M) == [("2", "8")]


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("--alert-quiet 1h", "50000events"),
        ("--window 1h --alert-quiet 9events", "7d"),
        ("--alert-density nan", "from 0 to 1"),
    ],
)
def test_options_that_mean_nothing_are_refused(history, options, remedy):
    assert remedy in count(history, *options.split(), expect=2)


def test_the_manuals_recipe_finds_accounts_that_share_items(tmp_path, monkeypatch, capsys):
    crowd = [(f"u{n}", f"item{n}", START_MS + 1000 * n) for n in range(3000)]
    gang = [(name, "spam", START_MS + 500_000 + at) for at, name in enumerate(members("bot", 10))]
    lines = "".join(f"{account},{item},{time}\n" for account, item, time in in_order(crowd, gang))
    (shares := tmp_path / "shares.csv").write_text(lines)
    assert "accounts and items" in count(shares, expect=1)
    with shares.open() as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        exec(re.search(r"```python\n(.*?)```", MANUAL, re.S)[1], {})
    (links := tmp_path / "links.csv").write_text(capsys.readouterr().out)
    (alert,) = count(links, "--window", "1h", "--alerts", "--json")
    assert sorted(alert["members"]) == members("bot", 10)


@pytest.mark.parametrize(("name", "most"), [("election-coshares", 16), ("school-contacts", 28)])
def test_real_streams_raise_few_alerts(data_folder, name, most):
    found = count(data_folder / f"{name}.csv.gz", "--window", "1h", "--alerts", "--json")
    kinds = Counter(alert["kind"] for alert in found)
    assert most / 2 < kinds["group"] <= most
    assert kinds["jump"] <= 5
    largest = {}
    for alert in (alert for alert in found if alert["kind"] == "group"):
        assert (alert["reason"] == "new") == (alert["id"] not in largest)
        assert alert["reason"] != "grew" or alert["size"] > largest[alert["id"]]
        largest[alert["id"]] = max(alert["size"], largest.get(alert["id"], 0))
