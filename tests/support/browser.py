"""Headless Chromium, as installed on this machine."""

import contextlib
import csv
import io
import shutil

from playwright.sync_api import expect, sync_playwright

from tests.support.system import unavailable

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_TIMEOUT_MS = 120_000


@contextlib.contextmanager
def chromium():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    path = next(found, None) or unavailable("Chromium is not installed")
    expect.set_options(timeout=_TIMEOUT_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET, timeout=_TIMEOUT_MS)


@contextlib.contextmanager
def open_page(browser, address, **options):
    """A page whose `complaints` are its console's errors, and its requests to other servers."""
    with browser.new_context(**options) as context:
        context.set_default_timeout(_TIMEOUT_MS)
        page = context.new_page()
        page.complaints = []
        origin = "/".join(address.split("/")[:3]) + "/"

        def on_console(message):
            if message.type in ("error", "warning"):
                page.complaints.append(message.text)

        def on_request(request):
            if not request.url.startswith(origin):
                page.complaints.append(request.url)

        page.on("console", on_console)
        page.on("request", on_request)
        page.on("pageerror", lambda error: page.complaints.append(str(error)))
        page.goto(address)
        yield page


def download(link):
    """The name and the rows of the CSV file behind a link."""
    with link.page.expect_download() as started:
        link.click()
    text = started.value.path().read_bytes().decode()
    return started.value.suggested_filename, list(csv.DictReader(io.StringIO(text, newline="")))
