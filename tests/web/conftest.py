import pytest
from playwright.sync_api import expect, sync_playwright

from testbed.programs import need_program

OFFLINE = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


# Not for the session: while Playwright runs, no other test on this thread can use asyncio.run.
@pytest.fixture(scope="module")
def browser():
    chromium = need_program("chromium")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def page(browser):
    """A page whose test fails on a script error or a breach of the content security policy."""
    page = browser.new_page(viewport={"width": 1280, "height": 760})
    errors = []
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
    yield page
    page.close()
    assert not errors
