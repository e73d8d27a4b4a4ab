"""Each state of the page, in a browser."""

import itertools

import pytest
from playwright.sync_api import expect

from consumer.dashboard.server import serving
from consumer.store.announcements import starting
from consumer.store.connection import Redis
from consumer.store.reader import ResultsReader
from tests.support.browser import download, open_page
from tests.support.published import (
    HOSTILE_NAMES,
    SLOW,
    add_detail,
    add_group_alert,
    add_history,
    add_ranking,
    now_ms,
    publish,
)

PAST_MS = 1_370_000_000_000  # 31 May 2013, 11:33:20 UTC.


@pytest.mark.slow
def test_empty_live_stale_and_unreachable_each_say_so(browser, address, redis_server):
    with open_page(browser, address) as page:
        expect(page.get_by_text("No estimate yet")).to_be_visible()
        expect(page.locator("main")).to_be_hidden()

        with starting(Redis(redis_server.url), "a", lambda: "compiling"):
            page.goto(f"{address}?name=a")
            expect(page.locator("#empty-reason")).to_contain_text("a is starting: compiling")
            expect(page.get_by_text("Start a worker")).to_be_hidden()

        checkpoint_at = now_ms(redis_server.client) - 600_000
        publish(redis_server.client, "a", rate=4321, lag=17, checkpoint_at=checkpoint_at, **SLOW)
        expect(page.locator("#state")).to_have_text("Live")
        expect(page.get_by_text("No estimate yet")).to_be_hidden()
        expect(page.locator("#triangles")).to_have_text("1,234")
        expect(page.locator("#interval")).to_have_text("95% interval: 1,200 to 1,290")
        figures = page.locator("#figures dt + dd").all_inner_texts()
        assert figures == ["5,000", "75%", "4,321", "17", "10 min ago", "0"]

        publish(redis_server.client, "a", age_ms=7_200_000)
        expect(page.locator("#state")).to_have_text("Stale")
        expect(page.locator("#error")).to_contain_text("2 h old")
        assert page.complaints == []

        redis_server.stop()
        expect(page.locator("#state")).to_have_text("Redis unreachable")
        expect(page.locator("#error")).to_contain_text(str(redis_server.port))
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")

        redis_server.start()
        publish(redis_server.client, "a", exact=1, **SLOW)
        expect(page.locator("#state")).to_have_text("Live")
        expect(page.locator("#interval")).to_have_text("exact")
        expect(page.locator("#error")).to_be_hidden()


def test_the_name_and_the_span_can_be_chosen(browser, address, redis_server):
    client, now = redis_server.client, now_ms(redis_server.client)
    publish(client, "a", triangles=1)
    publish(client, "b", {f"v{n}": n for n in range(1, 31)}, triangles=2)
    add_history(client, "triest:{b}:history:coarse", {now - 20 * 86_400_000: 777})
    with open_page(browser, address) as page:
        expect(page.locator("#triangles")).to_have_text("1")
        page.get_by_label("Name").select_option("b")
        expect(page.locator("#triangles")).to_have_text("2")
        page.reload()
        expect(page.locator("#top bdi")).to_have_text([f"v{n}" for n in range(30, 20, -1)])
        page.get_by_text("Show all 30").click()
        expect(page.locator("#top bdi")).to_have_count(30)
        page.get_by_label("Find a vertex").fill("V3")
        expect(page.locator("#top bdi")).to_have_text(["v30", "v3"])
        expect(page.locator("#top td[data-rank]").last).to_have_attribute("data-rank", "28")

        plotted = "() => Chart.getChart('history').data.datasets[0].data[0]?.triangles"
        assert page.evaluate(plotted) is None
        page.get_by_text("Month").click()
        assert page.wait_for_function(plotted).json_value() == 777
        assert page.complaints == []


def test_the_chart_zooms_by_a_drag_and_by_its_buttons(browser, address, redis_server):
    client, now = redis_server.client, now_ms(redis_server.client)
    publish(client, "a", **SLOW)
    add_history(client, "triest:{a}:history", {now - n * 1000: n for n in range(3000, 0, -1)})

    def await_minutes(low, high):
        width = "(({ min, max }) => (max - min) / 60000)(Chart.getChart('history').scales.x)"
        page.wait_for_function(f"() => {width} > {low} && {width} < {high}")

    with open_page(browser, address) as page:
        page.get_by_text("Hour").click()
        await_minutes(49, 60)
        chart = page.locator("#history")
        chart.drag_to(
            chart, source_position={"x": 200, "y": 50}, target_position={"x": 260, "y": 50}
        )
        await_minutes(3, 7)
        # Each second is there now, which the hour had thinned out.
        counts = page.evaluate("() => Chart.getChart('history').data.datasets[0].data")
        assert {a["triangles"] - b["triangles"] for a, b in itertools.pairwise(counts)} == {1}
        page.get_by_text("Zoom in").press("Enter")
        await_minutes(1.5, 3)
        page.get_by_text("Follow the present").click()
        await_minutes(49, 60)
        assert page.complaints == []


def test_only_a_vertex_that_has_joined_the_first_twenty_is_new(browser, address, redis_server):
    client, now = redis_server.client, now_ms(redis_server.client)
    tied = {f"v{n:02}": 21 for n in range(40)}
    recorded = list(tied.items())[:20]  # Redis lists the last twenty first.
    add_ranking(client, "a", now - 120_000, recorded)
    add_ranking(client, "a", now - 5000, [("joined", 30), *recorded[:19]])
    publish(client, "a", tied | {"joined": 30}, updated_at=now)
    with open_page(browser, address) as page:
        expect(page.locator("#top .change")).to_have_text(["new", *["0"] * 9])


def test_times_name_their_zone_and_the_window_its_end(browser, address, redis_server):
    client = redis_server.client
    publish(client, "a", window="1h", window_end=PAST_MS, **SLOW)
    add_group_alert(client, "a", 1, PAST_MS)
    client.xadd("triest:{a}:rejects", {"partition": 0, "offset": 5}, id=f"{PAST_MS}-0")
    with open_page(browser, address, timezone_id="Asia/Kolkata") as page:
        page.locator("#alerts button").click()
        for part in ("#window-end", "#alerts", "#detail-about", "#rejects"):
            expect(page.locator(part)).to_contain_text("31 May 2013, 17:03:20 GMT+5:30")
        expect(page.locator("#zone")).to_contain_text("GMT+5:30")

        publish(client, "a", window_end=2**63 - 1)
        expect(page.locator("#window-end")).to_contain_text("ms after the epoch")
        publish(client, "a", window_end=0)
        expect(page.locator("#window-end")).to_be_hidden()
        assert page.complaints == []


def test_a_finished_run_is_no_fault_and_stays_in_the_chart(browser, address, redis_server):
    client = redis_server.client
    publish(client, "a", updated_at=PAST_MS, finished=1)
    figures = dict.fromkeys(("triangles", "low", "high", "exact", "edges", "events"), 1)
    client.xadd("triest:{a}:history", figures, id=f"{PAST_MS - 1000}-0")
    with open_page(browser, address, timezone_id="UTC") as page:
        expect(page.locator("#state")).to_have_text("Finished")
        expect(page.locator("#finished")).to_contain_text("31 May 2013, 11:33:20 UTC")
        expect(page.locator("#error")).to_be_hidden()
        expect(page.locator("main")).to_have_css("filter", "none")
        assert page.evaluate("() => Chart.getChart('history').scales.x.max") == PAST_MS
        _, rows = download(page.get_by_label("The history as CSV"))
        assert [row["time"] for row in rows] == ["2013-05-31T11:33:19Z"]

        client.hdel("triest:{a}:global", "finished")
        expect(page.locator("#state")).to_have_text("Stale")
        expect(page.locator("#finished")).to_be_hidden()


def test_a_warning_about_rejects_links_to_them(browser, address, redis_server):
    client = redis_server.client
    client.xadd("triest:{a}:rejects", {"partition": 0, "offset": 5, "reason": "junk"})
    publish(client, "a", warning="No checkpoints.", warning_codes="checkpoint_fails", **SLOW)
    with open_page(browser, address, viewport={"width": 360, "height": 740}) as page:
        expect(page.locator("#warning")).to_have_text("No checkpoints.")
        publish(client, "a", warning_codes="checkpoint_fails,messages_rejected", warning="Both.")
        expect(page.locator("#rejects")).not_to_be_in_viewport()
        page.locator("#warning").get_by_role("link").click()
        expect(page.locator("#rejects li")).to_be_in_viewport()


def test_a_user_who_may_not_list_keys_can_give_the_name(browser, address, redis_server):
    publish(redis_server.client, "a")
    redis_server.client.execute_command("ACL SETUSER default -scan")
    with open_page(browser, address) as page:
        expect(page.locator("#error")).to_contain_text("denied a command")
        page.goto(address + "?name=a")
        expect(page.locator("#triangles")).to_have_text("1,234")


def test_users_text_stays_text_and_fits_a_phone(browser, address, redis_server):
    names = HOSTILE_NAMES | {"w" * 256: "w" * 256}
    markup = next(iter(names))
    top = {name: 1e13 - rank * 1e12 for rank, name in enumerate(names)}
    texts = {"warning": markup, "algorithm": markup, "watch_warning": markup}
    publish(redis_server.client, "a", top, triangles=1e14, ranking_method="calibrated", **texts)
    rows = {name: (count, count * 0.777, count * 1.333, 9e6, 0.5) for name, count in top.items()}
    add_detail(redis_server.client, "a", rows | {markup + "!": (5, 0, 90, 7, 0.25)})
    reject = {"partition": 0, "offset": 5, "reason": markup, "head": "s3cret"}
    redis_server.client.xadd("triest:{a}:rejects", reject)
    with open_page(browser, address, viewport={"width": 360, "height": 740}) as page:
        expect(page.locator("#top bdi")).to_have_text(list(names.values()))
        expect(page.locator("#warning")).to_have_text(markup)
        expect(page.locator("#top .range").first).to_have_text("7.77T to 13.3T")
        expect(page.locator("#method")).to_contain_text("Calibrated")
        cells = [f"{markup}!degree 7, clustering 0.25", "50 to 90"]
        expect(page.locator("#watched td")).to_have_text(cells)
        expect(page.locator("#rejects li span")).to_have_text(markup)
        assert "s3cret" not in page.content()
        assert page.locator("img[onerror]").count() == 0
        assert page.evaluate("() => document.documentElement.scrollWidth") == 360
        assert page.complaints == []


def test_a_browser_that_has_the_token_gets_the_whole_page(browser, redis_server):
    publish(redis_server.client, "a")
    login = {"username": "", "password": "a long enough token"}
    with (
        serving(
            ResultsReader(Redis(redis_server.url)), "127.0.0.1", 0, login["password"]
        ) as address,
        open_page(browser, address, http_credentials=login) as page,
    ):
        expect(page.locator("#triangles")).to_have_text("1,234")
        assert page.complaints == []
