"""Headless Chromium, and a page that notes whatever goes wrong in it."""

import shutil
from contextlib import contextmanager

PROGRAM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "chrome"])), None)
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=PROGRAM, args=QUIET)
        yield browser
        browser.close()


@contextmanager
def opened(browser, path, width=920, height=900):
    """On leaving, it must have asked for nothing but itself, and logged nothing."""
    page, faults = browser.new_page(viewport={"width": width, "height": height}), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda own: own.url != path.as_uri() and faults.append(own.url))
    page.route("http*://**", lambda route: route.abort())
    try:
        page.goto(path.as_uri())
        page.locator(".plot:not(:has(.main-svg))").first.wait_for(state="detached")
        yield page
    finally:
        page.close()
    assert not faults
