import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.waiting import PATIENCE
from tests.viewer.support import QUIET

# Chromium takes only the last such list, so this repeats those of Playwright's that matter here.
_PLAYWRIGHTS = (
    "AimEnabled,DestroyProfileOnBrowserClose,HttpsUpgrades,MediaRouter,NetworkTimeServiceQuerying,"
    "OptimizationHints,PaintHolding,PreconnectToSearch"
)
# Each new window would load its address bar as a web page, and start a process in reserve.
_UNSEEN = "WebUIOmniboxPopup,WebUIOmniboxAimPopup,SpareRendererForSitePerProcess"
# Without a GPU, sixty frames a second keep a core busy. The Firefox test draws at the full rate.
_TEN_FRAMES_A_SECOND = """{
  const request = requestAnimationFrame;
  requestAnimationFrame = (draw) => setTimeout(() => request(draw), 85);
}"""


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
            context.add_init_script(_TEN_FRAMES_A_SECOND)
            page, errors, asked = context.new_page(), [], []
            page.on("pageerror", lambda error: errors.append(error.stack))
            page.on("request", lambda request: asked.append(request.url))
            page.goto(url)
            yield page
        assert not errors
        assert all(each.startswith((url, "blob:")) for each in asked)

    with sync_playwright() as playwright:
        flags = [*QUIET, f"--disable-features={_PLAYWRIGHTS},{_UNSEEN}"]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield opened
        browser.close()
