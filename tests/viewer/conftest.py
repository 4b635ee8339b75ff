import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.waiting import PATIENCE
from tests.viewer.support import QUIET


# Not for the session: Playwright's event loop would stand in the way of the asyncio tests.
@pytest.fixture(scope="module")
def open_page():
    """Opens a URL in Chromium. The page must raise no error and ask nothing of another host."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on PATH")
    expect.set_options(timeout=PATIENCE * 1000)

    @contextmanager
    def opened(url, width=1366, height=768, timezone_id="UTC", **options):
        size = {"width": width, "height": height}
        with browser.new_context(viewport=size, timezone_id=timezone_id, **options) as context:
            page, errors, asked = context.new_page(), [], []
            page.on("pageerror", lambda error: errors.append(error.stack))
            page.on("request", lambda request: asked.append(request.url))
            page.goto(url)
            yield page
        assert not errors
        assert all(each.startswith((url, "blob:")) for each in asked)

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield opened
        browser.close()
