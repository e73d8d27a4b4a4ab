"""Back, Forward and shared links, in a browser."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import open_page
from tests.support.published import SLOW, add_group_alert, publish


@pytest.fixture
def alert_ids(redis_server):
    publish(redis_server.client, "a", group_count=0, **SLOW)
    return [add_group_alert(redis_server.client, "a", id_) for id_ in range(1, 31)]


def test_back_and_forward_retrace_each_step(browser, address, redis_server, alert_ids):
    publish(redis_server.client, "b", triangles=2, **SLOW)
    with open_page(browser, address) as page:
        title, search = page.locator("#detail-title"), page.get_by_label("Find a vertex")
        for id_ in (1, 2, 2):
            page.get_by_text(f"Group {id_} appeared").click()
            expect(title).to_contain_text(f"Group {id_}:")
        assert page.url == f"{address}?name=a&show=alert%3A{alert_ids[1]}"
        page.locator("#members").get_by_text("g2-b").click()
        expect(page.locator("#alerts button")).to_have_count(1)
        page.get_by_label("Name").select_option("b")
        expect(page.locator("#triangles")).to_have_text("2")

        page.go_back()
        expect(page.get_by_label("Name")).to_have_value("a")
        expect(page.locator("#alerts button")).to_have_count(1)
        expect(search).to_have_value('"g2-b"')
        page.go_back()
        expect(page.locator("#alerts button")).to_have_count(30)
        expect(search).to_have_value("")
        page.go_back()
        expect(title).to_contain_text("Group 1:")
        page.go_back()
        expect(page.locator("#detail")).to_be_hidden()
        page.go_forward()
        expect(title).to_be_visible()
        assert page.complaints == []


@pytest.mark.parametrize("width", [360, 1280])
def test_a_link_scrolls_to_its_alert_whatever_follows_it(browser, address, alert_ids, width):
    link = f"{address}?name=a&show=alert%3A{alert_ids[0]}"
    with open_page(browser, address, viewport={"width": width, "height": 600}) as page:
        for written in (link, f"{link}.", f"{link}),", link.replace("%3A", ":") + "%3E"):
            page.goto(written)
            expect(page.locator("#detail-title")).to_contain_text("Group 1:")
            expect(page.locator("#detail")).to_be_in_viewport(ratio=0.95)
            assert page.url == link
        assert page.locator("#alerts ul").evaluate("list => list.scrollTop") > 0
        assert page.complaints == []


def test_a_damaged_link_leaves_the_page_working(browser, address, alert_ids):
    with open_page(browser, f"{address}?name=a).") as page:
        expect(page.locator("#triangles")).to_have_text("1,234")
        for show in ("alert:1-1", "alert:17", "aler"):
            page.goto(f"{address}?name=a&show={show}")
            expect(page.locator("#detail-title")).to_have_text("No longer on record")
            expect(page.locator("#alerts button")).to_have_count(30)
        assert page.complaints == []
