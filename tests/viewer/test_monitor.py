"""The page on a recording of a monitor, of which it knows only what the adapter described."""

import numpy as np
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect
from scipy.ndimage import binary_erosion

from emi_daemon.messages import Event, Marker, Values
from tests.sheet.monitor import OTHERS, monitor
from tests.sheet.support import START_US, Page, blocks, pulses, record
from tests.support.waiting import wait_until
from tests.viewer.layout import expect_clean_layout
from tests.viewer.support import (
    answer,
    downloaded,
    inked,
    layer,
    panel,
    pixels_of,
    press,
    reading,
    run_viewer,
)

pytestmark = pytest.mark.xdist_group("monitor")  # one worker, so one viewer and one page

DASH = "\u2013"
SIGNAL = (0x62, 0xC8, 0xFF)
LONG_MARKER = "Propofol 150 mg and fentanyl 100 µg, given through the left cannula"


@pytest.fixture(scope="module")
def page(open_page, tmp_path_factory):
    """Beside the monitor are an ECG, and a CSM whose status has no descriptions.

    From 50 to 60 s, markers and alarms come close together.
    """
    messages = monitor()
    status = replace(messages[0], topic="csm.status", protocol="csm", descriptions={})
    csm = {"csi": 71, "alarm_high": 60, "alarm_high_on": True, "impedance_black": 11}
    messages += [status, *blocks(pulses(100))]
    messages += [
        Values(topic="csm.values", t_us=START_US + n * 10**6, values=csm) for n in range(100)
    ]
    for tenth in range(500, 600, 4):
        t_us, text = START_US + tenth * 10**5, LONG_MARKER if tenth % 8 else "Incision"
        messages += [
            Marker(topic="daemon.marker", t_us=t_us, text=text),
            Event(topic="monitor.event", t_us=t_us, name="alarm", details={"text": "Apnoea"}),
        ]
    for second, rows in ((22, 1), (42, 300)):
        details = {"signal": "ecg", "samples": rows}
        t_us = START_US + second * 10**6
        messages.append(Event(topic="monitor.event", t_us=t_us, name="pacer", details=details))
    path = record(tmp_path_factory.mktemp("monitor") / "a.mcap", messages)
    with run_viewer(path) as viewer, open_page(viewer.url) as page:
        yield page


def go_to(page, second):
    expect(page.locator("#subject")).to_have_text("S-017")
    expect(panel(page, "ecg").get_by_role("button", name="12 leads")).to_be_visible()
    page.locator("#position").fill(str(second * 10**6))
    expect(page.locator("#clock")).to_have_text(f"14:{30 + second // 60}:{second % 60:02}")


def number(page, name):
    return panel(page, "monitor").locator(f"[data-name={name}] output")


def test_values_from_separate_messages_stand_together_with_the_alarms(page):
    go_to(page, 7)
    own = panel(page, "monitor")

    expect(own.locator(".paper")).to_have_count(6)
    expect(own.locator(".main-numbers output")).to_contain_text(["72", "97", "38.0", "121", "79"])
    expect(own.locator(".number-table output")).to_have_text([*map(str, OTHERS.values())])
    expect(own.locator(".alarms b")).to_have_text(["Apnoea", "Cuff loose", "Running"])
    expect(own.locator(".alarms .bad, .alarms .warn")).to_have_text(["Apnoea"])
    expect(own.locator(".paper", has_text="Gap 2.0 s: invalid")).to_have_count(1)


def test_nothing_is_cut_off_or_covered_beside_other_devices(page):
    go_to(page, 58)
    labels = (("ecg", "marker"), ("monitor", "marker"), ("monitor", "event"))
    for width, height in ((820, 1180), (1920, 1080), (1366, 768)):
        for name, kind in labels:
            expect(panel(page, name).locator(f".labels .{kind}").nth(1)).to_be_visible()
        expect_clean_layout(page, width, height, may_scroll=width < 1100)
        expect(panel(page, "monitor").locator("[data-name] output")).to_have_count(40)


def test_numbers_that_have_no_room_are_on_further_pages(page):
    go_to(page, 7)
    table, seen, heights = panel(page, "monitor").locator(".number-table"), [], set()
    expect(panel(page, "monitor").locator(".paper")).to_have_count(6)
    expect(table.locator("output").first).to_have_text("200")
    while len(seen) < len(OTHERS):
        expect_clean_layout(page, 1180, 600, may_scroll=True)
        seen += (shown := table.locator("output").all_inner_texts())
        heights.add(table.bounding_box()["height"])
        press(table, f"{len(OTHERS) - len(shown)} more")
    assert seen == [*map(str, OTHERS.values())] and len(heights) == 1
    expect(table.locator("output").first).to_have_text("200")
    expect_clean_layout(page, 1366, 768)
    expect(table.get_by_role("button")).to_be_hidden()


def test_the_overviews_times_stay_in_sight_when_its_lanes_scroll(page):
    press(page, "Overview")
    expect_clean_layout(page, 820, 600)
    times = page.locator("#overview-times")
    expect(page.locator("#overview-plot")).not_to_be_in_viewport(ratio=0.9)
    expect(times).to_be_in_viewport(ratio=0.95)
    wait_until(lambda: pixels_of(times.evaluate("canvas => canvas.toDataURL()")).any())
    press(page, "Archive")
    expect(page.get_by_role("button", name="Open")).to_be_visible()
    expect_clean_layout(page, 820, 600)
    press(page, "Open")
    press(page, "Paper")
    expect_clean_layout(page, 1366, 768)


def test_each_value_lasts_as_long_as_it_is_fresh_and_a_waveform_can_go(page):
    go_to(page, 95)
    own = panel(page, "monitor")

    expect(own.locator(".paper")).to_have_count(5)
    expect(number(page, "spo2")).to_have_text(DASH)
    expect(number(page, "nibp_sys")).to_have_text("121")
    expect(own.locator(".alarms b")).to_have_text(["Pulse above 60", "Running"])


def test_a_pacer_pulse_has_a_triangle_only_if_its_time_is_exact(page):
    own = panel(page, "monitor")

    def has_triangle():
        """Return None until the paper has a trace, which is too thin to hold a square."""
        ink = inked(layer(own.locator(".paper").last, "traces"), SIGNAL)
        return binary_erosion(ink, np.ones((4, 4))).any() if ink.sum() > 100 else None

    for second, is_exact in ((23, True), (43, False)):
        go_to(page, second)
        expect(own.get_by_text("Pacer")).to_be_visible()
        wait_until(lambda expected=is_exact: has_triangle() == expected)


def test_a_recording_without_descriptions_takes_the_adapters(page):
    go_to(page, 7)

    expect(reading(page, "csm", "csi")).to_have_text("71")
    expect(panel(page, "csm").locator(".bar .flags")).to_have_text("CSI above 60")
    expect(panel(page, "csm").locator(".details")).to_have_text("Impedance black >10")


def test_the_enlarged_monitor_has_a_trend_and_is_printed(page):
    go_to(page, 15)
    press(own := panel(page, "monitor"), "Enlarge")
    expect(own.get_by_role("img", name="Trend")).to_be_visible()
    press(own, "6 waveforms")
    for name in ("CVP", "Done"):
        answer(page, name)
    expect(own.locator(".paper")).to_have_count(5)

    sheet = Page(downloaded(page, lambda: press(page, "Print")))

    assert "Apnoea (high)" in sheet.text and ":05.000" in sheet.text
    press(own, "5 waveforms")
    for name in ("CVP", "Done"):
        answer(page, name)
    press(own, "Show all")
