"""Finding a vertex, and downloading what was found, in a browser."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import download, open_page
from tests.support.published import (
    HOSTILE_NAMES,
    SLOW,
    add_detail,
    add_group_alert,
    now_ms,
    publish,
)

ROW = (26, 20, 35, 12, 0.39)


def search(page, query, name=None):
    """The card of the vertex `name`, which is the query by default."""
    page.get_by_label("Find a vertex").fill(query)
    expect(page.locator("#vertex-name")).to_have_text(name or query)
    return page.locator("#vertex")


def test_a_whole_name_finds_a_vertex_outside_the_top_list(browser, address, redis_server):
    client = redis_server.client
    publish(client, "a", {"Ann2": 900}, vertices_at=now_ms(client) - 600_000, **SLOW)
    names = HOSTILE_NAMES | {name: name for name in ("w" * 250, "dom\\nora", '"x"')}
    add_detail(client, "a", dict.fromkeys(["Ann", "Ann2", *names], ROW), "top:all")
    with open_page(browser, address, viewport={"width": 360, "height": 740}) as page:
        card = search(page, "  Ann ", "Ann")
        expect(card.locator("dd")).to_have_text(["26", "95% interval: 20 to 35", "12", "0.39"])
        expect(card).to_contain_text("10 min ago")
        expect(card).to_be_in_viewport(ratio=1)
        expect(page.locator("#top bdi")).to_have_text(["Ann2"])

        expect(search(page, "ann").locator("dl")).to_be_hidden()
        # The top list's row is the newer one.
        expect(search(page, "Ann2").locator("#vertex-triangles")).to_have_text("900")
        for shown in names.values():
            expect(search(page, f' "{shown}" ', shown).locator("dl")).to_be_visible()
            assert page.evaluate("() => document.documentElement.scrollWidth") == 360
        assert "None matches" not in page.locator("#leaders").inner_text()

        page.reload()
        expect(card.locator("#vertex-triangles")).to_have_text("26")
        page.get_by_label("Find a vertex").fill("")
        expect(card).to_be_hidden()
        assert page.complaints == []


@pytest.mark.parametrize(
    ("fields", "vertex", "has_row", "note"),
    [
        ({}, "ann", False, "--publish-vertices"),
        ({"vertices_at": 0}, "ann", True, "still being written"),
        ({"vertices_at": 0}, "bo", False, "still being written"),
        ({"vertices_at": 1}, "bo", False, "no edge in the sample"),
        ({"vertices_at": 1, "low": 5, "high": 5}, "bo", False, "no edge in the graph"),
    ],
)
def test_a_missing_or_old_row_is_explained(
    browser, address, redis_server, fields, vertex, has_row, note
):
    publish(redis_server.client, "a", **fields)
    add_detail(redis_server.client, "a", {"ann": ROW}, "top:all")
    with open_page(browser, address) as page:
        card = search(page, vertex)
        expect(card).to_contain_text(note)
        expect(card.locator("dl")).to_be_visible(visible=has_row)


def test_downloads_follow_the_search_and_are_named_for_their_group(browser, address, redis_server):
    publish(redis_server.client, "a", {"g1-a": 5, "g2-a": 4}, **SLOW)
    alert_ids = {id_: add_group_alert(redis_server.client, "a", id_) for id_ in (1, 2)}
    with open_page(browser, address) as page:
        for id_, alert_id in alert_ids.items():
            page.get_by_text(f"Group {id_} appeared").click()
            expect(page.locator("#detail-title")).to_contain_text(f"Group {id_}:")
            for part in ("members", "edges"):
                file, rows = download(page.locator(f"#{part}-csv"))
                assert (file, len(rows)) == (f"a-group-{id_}-alert-{alert_id}-{part}.csv", 3)

        search(page, "G1-a")
        _, rows = download(page.locator("#alerts").get_by_text("CSV"))
        assert [row["vertex"] for row in rows] == ["g1-a", "g1-b", "g1-c"]
        _, rows = download(page.locator("#leaders").get_by_text("CSV"))
        assert [row["vertex"] for row in rows] == ["g1-a"]
