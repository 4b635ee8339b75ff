"""`emictl print`, judged by the page that another program renders."""

import io
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace
from PIL import features

from emi_daemon._internal.cli.emictl import main
from emi_daemon._internal.recording import RecordingWriter
from emi_daemon.messages import Contact, Event, Gap, Marker, Session
from tests.recording.examples import status
from tests.sheet.support import (
    MEASURED,
    PIXELS_PER_MM,
    START_US,
    Page,
    blocks,
    centres,
    pulses,
    record,
)
from tests.viewer.support import ptb

RHYTHM_STRIP = (10.5, 122, 249, 16)


@pytest.fixture(autouse=True)
def in_berlin(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1")
        patch.chdir(tmp_path)
        time.tzset()
        yield
    time.tzset()


@pytest.fixture
def sheet(capsys):
    def run(*args):
        assert main(["print", *map(str, args)]) == 0
        out, err = capsys.readouterr()
        page = Page(io.BytesIO(Path(out.strip()).read_bytes()))
        page.path, page.warnings = Path(out.strip()), err
        page.path.unlink()
        return page

    return run


@pytest.mark.parametrize(("paper", "size"), [("a4", (297, 210)), ("Letter", (279.4, 215.9))])
def test_the_page_is_true_to_scale(sheet, paper, size):
    page = sheet(record(Path("a.mcap"), blocks(pulses(10))), "--paper", paper)

    assert page.size_mm == size
    assert page.rulings_x[-1] - page.rulings_x[0] == pytest.approx(260, abs=0.15)
    assert np.diff(page.rulings_x) == pytest.approx(5, abs=0.15)
    assert np.diff(page.rulings_y[:5]) == pytest.approx(5, abs=0.15)  # traces hide some others
    assert page.rulings_y[-1] - page.rulings_y[0] == pytest.approx(155, abs=0.15)
    strip = page.crop(page.ink, *RHYTHM_STRIP)
    rising, falling = centres(strip[80]).reshape(10, 2).T
    assert rising - rising[0] == pytest.approx(25 * np.arange(10), abs=0.15)
    assert falling - rising == pytest.approx(5, abs=0.15)
    assert np.diff(centres(strip.mean(axis=1) > 0.15)) == pytest.approx([10], abs=0.15)
    calibration = page.crop(page.ink, 0, 122, 9.5, 16)
    assert np.diff(centres(calibration.mean(axis=1) > 0.25)) == pytest.approx([10], abs=0.15)
    assert np.diff(centres(calibration[80])) == pytest.approx([5], abs=0.15)


def test_each_lead_of_the_ptb_record_is_in_its_place(sheet):
    leads = ptb()  # with the I, aVR, aVL and aVF that were really measured
    rows = np.column_stack([leads[name][:10_000] for name in MEASURED])
    page = sheet(record(Path("a.mcap"), blocks(rows, 1000)))

    order = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
    for place, name in enumerate(order):
        column, row = divmod(place, 3)
        truth = leads[name][2500 * column : 2500 * (column + 1)]
        xs = 10 + 62.5 * column + np.arange(2500) * 0.025 + page.rulings_x[0]
        ys = 25 + 35 * row - (truth - np.median(truth)) * 10 + page.rulings_y[0]
        x, y = (xs * PIXELS_PER_MM).astype(int), (ys * PIXELS_PER_MM).astype(int)
        is_near_ink = np.any([page.ink[y + j, x + i] for i in (-1, 0, 1) for j in (-1, 0, 1)], 0)
        assert is_near_ink.mean() > 0.99, name
    assert "12-lead ECG" in page.text
    assert any(f"{rate} /min" in page.text for rate in (81, 82, 83))


def test_it_names_subject_time_and_filter(sheet):
    marker = Marker(topic="daemon.marker", t_us=START_US + 7_000_000, text="<b>Incision</b> (1)")
    path = record(Path("a.mcap"), [*blocks(pulses(20)), marker], subject="Zoë Müller")

    page = sheet(path, "--from", "15:30:05", "--filter", "0.05-35+notch50")

    for words in ("Zoë Müller", "or-3", "2026-03-01 15:30:05.000 UTC+0100", marker.text):
        assert words in page.text
    assert "25 mm/s · 10 mm/mV · Filter: 0.05\u201335 Hz, 50 Hz notch" in page.text
    assert "For research only" in page.text
    assert page.path == Path("ecg_20260301T153005.pdf")
    assert "15:30:09.998" in sheet(path).text  # the last ten seconds


def test_the_filter_is_applied(sheet):
    hum = 0.5 * np.sin(2 * np.pi * 50 * np.arange(10_000) / 500)
    path = record(Path("a.mcap"), blocks(np.tile(hum[:, None], 8)))

    def height_mm(page):
        return page.crop(page.ink, *RHYTHM_STRIP).any(axis=1).sum() / PIXELS_PER_MM

    assert height_mm(sheet(path)) > 7
    assert height_mm(sheet(path, "--filter", "notch50")) < 0.5


def test_the_filter_draws_no_wave_of_its_own_at_the_start(sheet):
    hum_from_its_crest = np.cos(2 * np.pi * 50 * np.arange(5000) / 500)
    path = record(Path("a.mcap"), blocks(np.tile(hum_from_its_crest[:, None], 8)))
    page = sheet(path, "--filter", "0.5-40+notch50")
    assert page.crop(page.ink, *RHYTHM_STRIP).any(axis=1).sum() / PIXELS_PER_MM < 0.5


def test_a_gap_is_left_blank_and_named(sheet):
    rows = pulses(10)
    troubles = [
        Gap(topic="ecg.gap", t_us=START_US + 3_000_000, run=1, index=1500, missing=500, reason="x"),
        Contact(topic="ecg.contact", t_us=START_US - 60_000_000, electrodes={"V3": False}),
        Event(topic="ecg.event", t_us=START_US + 1_000_000, name="pacer", details={}),
    ]
    samples = blocks(rows[:1500]) + blocks(rows[2000:], first=2000)
    page = sheet(record(Path("a.mcap"), samples + troubles), "--from", "15:30:00")

    blank = ~page.crop(page.ink, *RHYTHM_STRIP).any(axis=0)
    assert blank.sum() / PIXELS_PER_MM == pytest.approx(25, abs=0.3)
    assert centres(blank) + RHYTHM_STRIP[0] == pytest.approx([10 + 3.5 * 25], abs=0.2)
    assert "No data for 1.000 s" in page.text and "No data for 1.000 s" in page.warnings
    assert "V3 (electrode off)" in page.text
    assert centres(page.crop(page.ink, 0, 151, 260, 3.5).any(axis=0)) == pytest.approx(
        [35], abs=0.2
    )


def test_a_pacer_pulse_that_is_only_known_to_a_second_is_marked_along_all_of_it(sheet):
    pulse = Event(topic="ecg.event", t_us=START_US + 10**6, name="pacer", details={"samples": 501})
    page = sheet(record(Path("a.mcap"), [*blocks(pulses(10)), pulse]), "--from", "15:30:00")
    marked = page.crop(page.ink, 0, 151, 260, 3.5).any(axis=0)
    assert centres(marked) == pytest.approx([10 + 1.5 * 25], abs=0.2)
    assert marked.sum() / PIXELS_PER_MM == pytest.approx(25 + 2, abs=1)


def test_a_sheet_spans_files_but_not_subjects(sheet, capsys):
    samples = blocks(pulses(18))
    for part, subject in ((0, "A"), (60, "A"), (120, "B")):
        record(Path(), samples[part : part + 60], subject)

    assert "No data" not in sheet(".", "--from", "1s").text
    assert "No data for 3.000 s" in sheet(".", "--from", "5s", "--subject", "A").text
    assert main(["print", ".", "--from", "5s"]) == 1
    assert "subject changes" in capsys.readouterr().err


def test_the_last_seconds_begin_with_the_new_subjects_own_ecg(sheet):
    samples = blocks(pulses(18))
    lagging = blocks(pulses(1, channels=1), first=5750, device="csm", channels=("EEG",))
    record(Path(), samples[:120], "A")
    record(Path(), lagging + samples[120:], "B")

    page = sheet(".")

    assert page.title == "ECG: B" and "15:30:12.000" in page.text


def test_a_sheet_never_spans_two_unnamed_subjects(sheet, capsys):
    samples = blocks(pulses(18))
    for part, began_s in ((0, 0), (60, 0), (120, 12)):
        began_us = START_US + began_s * 1_000_000
        session = Session(topic="daemon.session", t_us=began_us, subject=None, retained=part == 60)
        record(Path(), [session, *samples[part : part + 60]], None)

    assert "No data" not in sheet(".", "--from", "1s").text
    assert "15:30:12.000" in sheet(".").text
    assert main(["print", ".", "--from", "5s"]) == 1
    assert "subject changes" in capsys.readouterr().err


def test_two_pcs_with_one_bed_name_never_share_a_sheet(capsys):
    for pc in map(Path, "ab"):
        pc.mkdir()
        record(pc, blocks(pulses(10)), None)
    assert main(["print", "."]) == 1
    assert "several beds" in capsys.readouterr().err


def test_an_empty_file_is_left_out(sheet, capsys):
    record(Path("a.mcap"), blocks(pulses(10)))
    Path("b.mcap").touch()
    assert "left out: b.mcap is empty" in sheet(".").warnings
    assert main(["print", ".", "--from", "1h"]) == 1
    assert "run from 2026-03-01 15:30:00" in capsys.readouterr().err


def test_limb_leads_alone_fill_the_page(sheet):
    page = sheet(record(Path("a.mcap"), blocks(pulses(10, channels=2), channels=("II", "III"))))
    assert "6-lead ECG" in page.text and "aVF" in page.text and "V1" not in page.text


def subject_ink(sheet, subject, character):
    if not subprocess.getoutput(f"fc-list :charset={ord(character):x} file").startswith("/"):
        pytest.skip(f"needs a font that has {character}")
    path = record(Path("a.mcap"), blocks(pulses(1)), subject)
    page = sheet(path)
    path.unlink()
    assert page.title == f"ECG: {subject}" and "font" not in page.warnings
    return page.crop(page.ink, 0, -28, 215, 12)


@pytest.mark.parametrize("name", ["Łukasz Żółć", "Иванова", "张伟", "김민준", "שרה", "शर्मा"])
def test_names_print_in_any_script(sheet, name):
    # A font's box for a missing letter would look the same in either order.
    one, other = (subject_ink(sheet, text, name[0]) for text in (name, name[::-1]))
    assert one.sum() > 500 and (one != other).sum() > 200


def test_arabic_letters_are_joined(sheet):
    if not features.check("raqm"):
        pytest.skip("needs libfribidi")
    assert len(centres(subject_ink(sheet, "محمد", "م").any(axis=0))) == 1


def test_a_character_without_a_font_is_spelled_out(sheet):
    page = sheet(record(Path("a.mcap"), blocks(pulses(1)), "S\U0010fffd"))
    assert "S[U+10FFFD]" in page.text and "Install" in page.warnings


def test_the_longest_subject_stays_whole_and_on_the_page(sheet):
    page = sheet(record(Path("a.mcap"), blocks(pulses(1)), "N" * 128))
    assert "N" * 128 in page.text
    assert not page.crop(page.ink, 219, -28, 8, 12).any()


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["none.mcap"], "no such file"),
        (["junk.mcap"], "not an emi-daemon recording"),
        (["a.mcap", "--from", "1h"], "run from 2026-03-01 15:30:00 to 2026-03-01 15:30:01"),
        (["a.mcap", "--from", "noon"], "cannot read the time"),
        (["a.mcap", "--filter", "smooth"], "cannot use the filter"),
        (["a.mcap", "--subject", "X"], "no session has the subject 'X'"),
        (["a.mcap", "--device", "egc"], "no device 'egc', only"),
        (["a.mcap", "--device", "raw"], "no calibrated ECG"),
        (["a.mcap"], "choose a --device: ecg, second"),
        (["a.mcap", "--device", "ecg", "--out", "kept.pdf"], "kept.pdf exists"),
    ],
)
def test_bad_input_is_explained(capsys, args, cause):
    rows = pulses(2)
    others = blocks(rows, device="second") + blocks(rows, device="raw", unit="count")
    record(Path("a.mcap"), blocks(rows) + others)
    Path("junk.mcap").write_text("not a recording")
    Path("kept.pdf").write_text("mine")

    assert main(["print", *args]) == 1

    assert cause in capsys.readouterr().err
    assert [path.read_text() for path in Path().glob("*.pdf")] == ["mine"]


@pytest.mark.parametrize(("command", "package"), [("print", "reportlab"), ("view", "aiohttp")])
def test_a_missing_extra_is_named(command, package):
    record(Path("a.mcap"), blocks(pulses(1)))
    program = (
        f"import sys; sys.modules[{package!r}] = None; "
        "from emi_daemon._internal.cli.emictl import main; "
        f"sys.exit(main([{command!r}, 'a.mcap']))"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 1 and "pip install '.[view]'" in result.stderr


@pytest.mark.parametrize(
    "start, begins, note",
    [
        (["--from", "15:30:20"], "15:30:20.000", "another device, and is left out"),
        (["--from", "15:30:24.5"], "15:30:24.500", "No data for 4.500 s"),
        ([], "15:30:25.000", "No data for 4.500 s"),
    ],
)
def test_two_devices_never_share_a_sheet(sheet, tmp_path, start, begins, note):
    def identified(serial, at_s):
        t_us, identity = START_US + round(at_s * 1e6), {"serial_number": serial}
        return replace(status(), t_us=t_us, identity=identity)

    second = [replace(block, run=2) for block in blocks(pulses(5.5), first=12_500)]
    messages = [identified("A", -1), *blocks(pulses(24)), identified("B", 24.9), *second]
    page = sheet(record(tmp_path / "swap.mcap", messages), *start)
    assert begins in page.text
    assert note in page.warnings
    assert ("No data for 6.000 s" in page.warnings) == ("another device" in note)


def test_an_unconfirmed_subject_is_printed_as_such(sheet):
    with RecordingWriter("a.mcap", subject="P-17", session_id="one", unconfirmed=True) as writer:
        writer.append(blocks(pulses(10)))
    page = sheet("a.mcap")
    assert "Unconfirmed: P-17" in page.text
    assert "may be another subject's" in page.warnings
