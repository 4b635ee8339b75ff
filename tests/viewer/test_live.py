"""The page in Chromium, on the real daemon and its simulators."""

import re
import signal

import pytest
from playwright.sync_api import expect

from tests.sheet.support import Page
from tests.support.data import capture
from tests.support.fixtures import open_bed
from tests.support.waiting import wait_until
from tests.viewer.layout import expect_clean_layout
from tests.viewer.support import (
    TRACE,
    answer,
    downloaded,
    emi12_capture,
    inked,
    layer,
    panel,
    press,
    ptb,
    reading,
    run_viewer,
    spectrogram_share,
)

pytestmark = pytest.mark.xdist_group("live")  # one worker, so one daemon and one open page

DASH = "\u2013"
NUMBER = re.compile(r"^\d+$")
SIMULATED_RATE = re.compile(r"^7[123]$")
MARKUP = '<img src=x onerror="throw 1">'


@pytest.fixture(scope="module")
def bed():
    with open_bed("or-3") as bed:
        bed.simulate("ecg", "emi12", quirks=["pacer", "loose-electrode"])
        bed.simulate("csm", "csm")
        bed.simulate("ekg", "medekg")
        bed.sink("record", type="mcap", directory="recordings")
        yield bed.start()


@pytest.fixture(scope="module")
def viewer(bed):
    with run_viewer("--socket", bed.socket, "--preset", "Incision", "--preset", MARKUP) as viewer:
        yield viewer


@pytest.fixture(scope="module")
def shared_page(open_page, viewer):
    with open_page(viewer.url, has_touch=True) as page:
        yield page


@pytest.fixture
def page(shared_page):
    press(shared_page, "Live")
    expect(shared_page.locator(".state", has_text="Streaming")).to_have_count(3)
    return shared_page


def test_every_device_shows_what_it_publishes(page):
    ecg, csm = panel(page, "ecg"), panel(page, "csm")
    expect(page.locator("#mode")).to_have_text("Live")
    expect(page.locator("#recording b")).to_have_text("● Recording")
    expect(page.get_by_text("Research tool, not a patient monitor")).to_be_in_viewport()
    for device in ("ecg", "ekg"):
        expect(reading(page, device, "heart_rate")).to_have_text(SIMULATED_RATE)
        wait_until(lambda name=device: inked(layer(panel(page, name), "traces"), TRACE).sum() > 100)
    expect(ecg.get_by_text("Pacer")).to_be_visible()
    expect(ecg.get_by_text("No contact: V3")).to_be_visible()
    expect(ecg.locator(".electrode:has(rect)")).to_have_text(["V3"])
    expect(ecg.locator(".electrode:has(circle)")).to_have_count(9)
    expect(reading(page, "csm", "sqi")).to_have_text(re.compile("^9[4-7]$"))
    expect(csm.locator(".details")).to_have_text("Impedance black 2white 1Battery 8.6 V")
    expect(csm.get_by_role("img", name="Trend")).to_be_visible()
    wait_until(lambda: spectrogram_share(csm.get_by_role("img", name="Spectrogram")) > 0.005)


def test_everything_fits_the_screen(page):
    expect(reading(page, "csm", "csi")).to_have_text(NUMBER)
    for width, height in ((1920, 1080), (1366, 768)):
        expect_clean_layout(page, width, height)
    heights = page.locator("button:visible, select:visible").evaluate_all(
        "all => all.map(e => e.offsetHeight)"
    )
    assert min(heights) >= 40


def test_subjects_and_markers_reach_the_daemon_and_stay_text(bed, page):
    wire = bed.connect("daemon.*")
    press(page, "New subject")
    page.get_by_role("textbox", name="Subject").fill(MARKUP)
    page.keyboard.press("Enter")
    wire.until("daemon.session", subject=MARKUP)
    expect(page.locator("#subject")).to_have_text(MARKUP)

    page.get_by_role("button", name=MARKUP).tap()
    wire.until("daemon.marker", text=MARKUP)
    expect(page.locator(".labels .marker").first).to_have_text(MARKUP)
    page.keyboard.press("1")
    wire.until("daemon.marker", text="Incision")
    page.keyboard.press("m")
    page.keyboard.type("1 mg fentanyl\n")
    wire.until("daemon.marker", text="1 mg fentanyl")
    assert len(wire.on("daemon.marker")) == 3

    press(page, "Archive")
    expect(page.get_by_role("heading", name=MARKUP)).to_be_visible()
    expect(page.locator("img")).to_have_count(0)


def test_a_list_that_was_just_used_swallows_no_marker(bed, page):
    wire, gain = bed.connect("daemon.marker"), panel(page, "ecg").get_by_label("Gain")
    gain.focus()
    page.keyboard.press("1")
    expect(gain).to_have_value("auto")
    expect(page.locator("#toast")).to_contain_text("Incision")
    wire.until("daemon.marker", text="Incision")
    gain.blur()


def test_the_name_changes_with_the_traces_and_no_sooner(bed, viewer, open_page):
    held, is_holding = [], False

    def relay(page_end):
        def pass_on(packet):
            is_late = is_holding and b'{"state":' not in packet[:20]
            (held.append if is_late else page_end.send)(packet)

        page_end.connect_to_server().on_message(pass_on)
        ends.append(page_end)

    bed.do("session", subject="Before")
    with open_page(viewer.url) as page:
        ends = []
        page.route_web_socket(re.compile("live"), relay)
        page.reload()
        expect(page.locator("#subject")).to_have_text("Before")
        is_holding = True
        bed.do("session", subject="After")
        expect(panel(page, "ecg").locator(".verdict b")).to_have_text("No signal")
        assert page.locator("#subject").inner_text() == "Before"
        is_holding = False
        ends[-1].send(next(packet for packet in held if b"startsOver" in packet))
        expect(page.locator("#subject")).to_have_text("After")


def test_a_freeze_holds_still_and_prints_only_this_subject(bed, page):
    before_us = bed.status()["t_us"]
    bed.do("session", subject="S-018")
    began_us = bed.status()["t_us"]
    expect(page.locator("#subject")).to_have_text("S-018")
    bed.connect("ecg.samples").until("ecg.samples", lambda m: m["t_us"] > began_us + 1_000_000)
    page.keyboard.press("f")
    expect(page.locator("#mode")).to_have_text("frozen")
    held = page.locator("#clock").inner_text()

    sheet = Page(downloaded(page, lambda: page.keyboard.press("p")))

    assert "S-018" in sheet.text and "0.5\u201340 Hz" in sheet.text
    shown_s = float(page.locator("#position").get_attribute("max")) / 1e6
    assert shown_s <= (bed.status()["t_us"] - before_us) / 1e6
    expect(page.locator("#clock")).to_have_text(held)
    press(page, "Back to live")
    expect(page.locator("#clock")).not_to_have_text(held)


def test_stop_start_and_contact_check(bed, page):
    ecg = panel(page, "ecg")
    press(ecg, "Stop")
    answer(page, "Cancel")
    assert bed.status()["devices"]["ecg"]["state"] == "streaming"
    press(ecg, "Stop")
    answer(page, "Stop")
    bed.wait_state("ecg", "stopped")
    expect(ecg.locator(".verdict b")).to_have_text("Stopped")
    expect(reading(page, "ecg", "heart_rate")).to_have_text(DASH)

    press(ecg, "Check contact (ECM)")
    expect(page.locator("dialog tr.off td").first).to_have_text("V3")
    answer(page, "Done")
    ecg.get_by_label("Paper speed").select_option("2")
    press(ecg, "Start")
    expect(ecg.get_by_text(re.compile(r"Gap [\d.]+ m?s: stopped")).first).to_be_visible()
    ecg.get_by_label("Paper speed").select_option("25")


def test_a_lost_device_no_longer_looks_live(bed, page):
    expect(reading(page, "csm", "csi")).to_have_text(NUMBER)
    bed.devices["csm"].unplug()
    expect(panel(page, "csm").locator(".verdict b")).to_have_text("Disconnected")
    expect(panel(page, "csm").locator(".tile output")).to_have_text([DASH] * 4)
    press(panel(page, "ecg"), "Enlarge")
    expect(page.get_by_role("alert")).to_contain_text("csm at the bedside: Disconnected")
    press(page, "Show all")
    bed.devices["csm"].plug()
    expect(reading(page, "csm", "csi")).to_have_text(NUMBER)


def test_a_silent_device_no_longer_looks_live(bed, page):
    expect(reading(page, "ekg", "heart_rate")).to_have_text(NUMBER)
    bed.devices["ekg"].set_fault("silence")
    expect(panel(page, "ekg").locator(".verdict b")).to_have_text("No signal")
    expect(reading(page, "ekg", "heart_rate")).to_have_text(DASH)
    bed.devices["ekg"].set_fault("silence", False)


def test_disk_trouble_is_in_sight(bed, page):
    folder = bed.folder / "recordings"
    moved = folder.rename(bed.folder / "moved")
    folder.touch()
    expect(page.locator("#recording b")).to_have_text("Recording fault")
    press(page, "Archive")
    expect(page.get_by_role("alert")).to_contain_text("cannot write to")
    folder.unlink()
    moved.rename(folder)
    expect(page.locator("#recording b")).to_have_text("● Recording")


def expect_nothing_live(page):
    expect(page.locator("#mode")).to_have_text("Not live")
    expect(page.locator("#recording b")).to_have_text("Recording unknown")
    expect(page.locator(".tile output")).to_have_text([DASH] * 6)
    expect(page.locator(".panel.stale")).to_have_count(3)
    expect(panel(page, "ecg").get_by_text("Contact unknown")).to_be_visible()
    expect(page.get_by_role("button", name="Incision")).to_be_disabled()


@pytest.mark.parametrize("part", ["daemon", "viewer"])
def test_a_hung_process_shows(bed, viewer, page, part):
    expect(reading(page, "csm", "csi")).to_have_text(NUMBER)
    process = bed.process if part == "daemon" else viewer.process
    process.send_signal(signal.SIGSTOP)
    try:
        expect_nothing_live(page)
    finally:
        process.send_signal(signal.SIGCONT)
    expect(reading(page, "ekg", "heart_rate")).to_have_text(SIMULATED_RATE)


def test_it_follows_a_killed_daemon_to_its_restart(bed, page):
    expect(reading(page, "csm", "csi")).to_have_text(NUMBER)
    bed.kill()
    expect_nothing_live(page)
    bed.start()
    expect(page.locator("#mode")).to_have_text("Live")
    expect(reading(page, "ekg", "heart_rate")).to_have_text(SIMULATED_RATE)


def test_real_captures_and_an_alarm_on_a_daemon_that_starts_later(make_bed, open_page):
    bed = make_bed()
    bed.simulate("ecg", "emi12", rate=100, capture=capture("emi12-100hz-12lead.txt"))
    bed.simulate("csm", "csm", capture=capture("csm-frames.txt"))
    bed.simulate("ptb", "emi12", rate=1000, capture=emi12_capture(ptb()))
    bed.simulate("loose", "csm", quirks=["electrode-alarm"])
    bed.simulate("monitor", "intellivue", quirks=["alarms"])
    with run_viewer("--socket", bed.socket) as viewer, open_page(viewer.url) as page:
        expect(page.get_by_role("alert")).to_contain_text(str(bed.socket))
        bed.start()
        expect(page.locator("#recording b")).to_have_text("Not recording")
        expect(reading(page, "csm", "csi")).to_have_text(re.compile("^9[13]$"))
        alarmed = panel(page, "loose").filter(has_text="Electrode alarm")
        expect(alarmed.locator(".tile output")).to_have_text([DASH] * 4)
        # 15 samples are missing from the capture.
        expect(page.get_by_text(re.compile(r"Gap 1[45]\d ms")).first).to_be_visible()
        expect(reading(page, "ptb", "heart_rate")).to_have_text(re.compile("^8[0-4]$"))
        monitor = panel(page, "monitor")
        expect(monitor.locator(".paper")).to_have_count(6)
        expect(monitor.locator("[data-name=heart_rate] output")).to_have_text(SIMULATED_RATE)
        expect(monitor.locator(".alarms .warn").first).to_be_visible()
        bed.devices["monitor"].unplug()
        expect(monitor.locator("output:not(.undefined):visible, .alarms b")).to_have_count(0)
    assert "keeps trying" in viewer.errors
