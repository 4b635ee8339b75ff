"""The overview in Chromium, and the amendments that it makes."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from emi_daemon._internal.viewer.amendments import Comment, Rename, Split, amend
from emi_daemon._internal.viewer.archive import Archive
from emi_daemon.errors import EmiError
from tests.export.support import stream
from tests.overview.support import record
from tests.sessions.support import at, sessions_in, write
from tests.sheet.support import Page
from tests.support.waiting import wait_until
from tests.viewer.support import (
    answer,
    downloaded,
    inked,
    pixels_of,
    press,
    run_viewer,
    scale_share,
)

pytestmark = pytest.mark.xdist_group("overview")

ECG_TRACE = (0x43, 0xE3, 0x94)
EEG_TRACE = (0x62, 0xC8, 0xFF)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    record(folder := tmp_path_factory.mktemp("operation"))
    return folder


@pytest.fixture(scope="module")
def page(open_page, folder):
    with run_viewer(folder) as viewer, open_page(viewer.url) as page:
        yield page


def picture(page):
    plot = page.get_by_role("img", name="Overview")
    expect(plot).to_have_attribute("aria-busy", "false")
    return pixels_of(plot.evaluate("canvas => canvas.toDataURL()"))


def point_at(page, second):
    """Put the pointer on a second of the whole 200, by the ends of the lanes."""
    is_lane = inked(picture(page), (0x10, 0x16, 0x1E), 0).sum(axis=0) > 20
    left, right = (
        np.flatnonzero(is_lane)[[0, -1]] + page.locator("#overview-plot").bounding_box()["x"]
    )
    page.mouse.move(x := left + (right - left) * second / 200, 300)
    return x


def test_the_pointer_reads_the_lanes_and_a_click_opens_the_paper_there(page):
    assert scale_share(picture(page)) > 0.1
    expect(page.locator("#overview-missing")).to_contain_text(
        "ecg 5.00% missing (lost on the line)"
    )
    for second, text in ((70, "csm: disconnected"), (110, "V1 off"), (40, "<b>Induction</b>")):
        point_at(page, second)
        expect(page.locator("#overview-cursor")).to_contain_text(text)
    x = point_at(page, 155.5)
    expect(page.locator("#overview-cursor")).to_contain_text(
        re.compile("14:32:35.*CSI70.*CSI high")
    )

    page.mouse.click(x, 300)

    expect(page.locator("#mode")).to_have_text("review")
    expect(page.locator("#clock")).to_have_text(re.compile("14:32:3[6-9]"))
    page.keyboard.press("o")
    expect(page.locator("#mode")).to_have_text("overview")


def test_it_zooms_about_the_pointer_down_to_the_samples_and_pans(page):
    shown = page.locator("#overview-range")
    x = point_at(page, 100.5)
    for _ in range(10):
        page.mouse.wheel(0, -200)
    expect(shown).to_contain_text(re.compile(r"14:31:(39|40) to 14:31:4[01]\s1.0 s"))
    wait_until(lambda: inked(picture(page)[-200:], EEG_TRACE).any(axis=0).sum() > 100, "traces")
    page.mouse.down()
    page.mouse.move(x - 300, 300)
    page.mouse.up()
    expect(page.locator("#mode")).to_have_text("overview")
    page.keyboard.press("End")
    expect(shown).to_contain_text("14:33:18 to 14:33:19")
    press(page, "All")
    expect(shown).to_contain_text("3 min 20 s")


def test_amendments_from_the_page_reach_the_folder_and_the_report(page, folder):
    def make(action, confirm, **fields):
        press(page, f"{action}…")
        for name, text in fields.items():
            page.get_by_role("textbox", name=name).fill(text)
        answer(page, confirm)

    make("Rename", "Rename", Subject="<i>P-7</i>")
    expect(page.locator("#subject")).to_have_text("<i>P-7</i>")
    make("Comment", "Add", Comment="<b>Shivering</b>")
    expect(page.locator("#overview-comments")).to_have_text("<b>Shivering</b>")
    make("Split", "Split", From="14:32", Subject="P-8")
    expect(page.locator("#overview-range")).to_contain_text("14:30:00 to 14:31:59")

    starts = [(session.subject, session.span[0]) for session in sessions_in(folder)]
    assert starts == [("<i>P-7</i>", at(0)), ("P-8", at(120))]
    text = Page(downloaded(page, lambda: press(page, "Report"))).text
    assert all(part in text for part in ("<i>P-7</i>", "Shivering", "2 min 00 s"))
    press(page, "Archive")
    expect(page.locator("#archive h2")).to_have_text(["P-8", "<i>P-7</i>"])
    page.get_by_role("searchbox").fill("shiver")
    expect(page.locator("#archive h2")).to_have_text(["<i>P-7</i>"])


def test_a_bad_or_outdated_amendment_changes_nothing(tmp_path):
    record(tmp_path)
    archive = Archive([tmp_path])
    ids = [row["id"] for row in archive.listing()["recordings"]]
    for asked, cause in (
        (Rename(ids, "A\nB"), "one line"),
        (Rename(ids, "A" * 129), "longer than 128"),
        (Comment(ids, " "), "empty"),
        (Split(ids, "P-2", at(0)), "after the session's start"),
        (Split(ids, "P-2", at(201)), "after the session's start"),
        (Split(ids, "P-1", at(100)), "another subject"),
    ):
        with pytest.raises(EmiError, match=cause):
            amend(archive, asked)
    assert not list(tmp_path.glob("amendments*"))
    amend(archive, Rename(ids[:1], None))
    with pytest.raises(EmiError, match="has been amended"):
        amend(archive, Rename(ids, "P-3"))
    assert [session.subject for session in sessions_in(tmp_path)] == [None]


def test_a_swing_in_the_first_second_does_not_flatten_an_ecg(open_page, tmp_path):
    data = np.rint(50 * np.sin(np.arange(5000) / 15)).astype(np.int16).reshape(-1, 1)
    data[:500] *= 200
    ecg = stream(data, at(0), rate=500, rows=500, channels=("II",))
    for half in (ecg[:5], ecg[5:]):
        write(tmp_path, half, subject="P-1", session_id="one")
    with run_viewer(tmp_path) as viewer, open_page(viewer.url) as short:
        wait_until(lambda: inked(picture(short), ECG_TRACE).any(), "the trace")
        trace = inked(picture(short), ECG_TRACE)
    swing_height, later_height = (
        np.ptp(np.flatnonzero(part.any(axis=1))) for part in np.array_split(trace, 2, axis=1)
    )
    assert later_height > 0.5 * swing_height
