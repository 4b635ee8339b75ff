"""`emictl report`, as PDFium reads it."""

import stat

import pypdfium2
import pytest
from msgspec.structs import replace

from emi_daemon._internal.cli.emictl import main
from emi_daemon.messages import Marker
from tests.overview.support import operation, record
from tests.recording.examples import status
from tests.sessions.support import at, packets, write


@pytest.fixture
def report(tmp_path, capsys):
    """Returns the text of each page, and the warnings."""

    def run(*args, code=0):
        capsys.readouterr()
        out = tmp_path / "out.pdf"
        assert main(["report", str(tmp_path), *args, "--out", str(out)]) == code
        warnings = capsys.readouterr().err
        if code:
            return [], warnings
        assert not stat.S_IMODE(out.stat().st_mode) & 0o077
        texts = [page.get_textpage().get_text_range() for page in pypdfium2.PdfDocument(out)]
        return [" ".join(text.split()) for text in texts], warnings

    return run


def test_one_page_has_the_markers_the_devices_and_what_is_missing(tmp_path, report):
    record(tmp_path)
    assert main(["amend", str(tmp_path), "--comment", "Electrodes changed"]) == 0
    (text,), warnings = report()
    for part in (
        "P-1 Session report",
        "3 min 20 s",
        "10.00% 5.00% lost on the line 5.00%",
        "2.00% 10.00% disconnected 10.00%",
        "ecg emi12 serial number ecg-77",
        "<b>Induction</b>",
        "csm: CSI high (high) 1 \u00d7, 10 s",
        "Electrodes changed",
        "95% spectral edge",
    ):
        assert part in text
    assert not warnings


def test_an_alarm_whose_text_changes_is_one_alarm(tmp_path, report):
    def showing(second, *texts):
        alarms = tuple({"text": text, "priority": "medium", "code": "40"} for text in texts)
        return replace(status(), t_us=at(second), alarms=alarms)

    statuses = [showing(2, "ABP 116"), showing(5, "ABP 112"), showing(9)]
    statuses += [showing(12, "ABP 130"), showing(15)]
    write(tmp_path, sorted([*packets(0, 20), *statuses], key=lambda message: message.t_us))
    (text,), _ = report()
    assert "ecg: ABP 116 (medium) 2 \u00d7, 10 s" in text and text.count("ABP") == 1


def test_markers_that_have_no_room_are_counted(tmp_path, report):
    extra = markers(f"<{n}>" for n in range(300))
    record(tmp_path, operation() + extra)
    (text,), warnings = report("--paper", "letter")
    note = f"{sum(marker.text not in text for marker in extra)} more have no room"
    assert note in text and note in warnings and "<50>" in text


def test_a_long_identity_is_printed_whole(tmp_path, report):
    identity = {f"part_{n}": f"number-{n}" for n in range(20)}
    write(tmp_path, [replace(status(), t_us=at(0), identity=identity), *packets(0, 5)])
    (text,), _ = report()
    assert all(f"part {n} number-{n}" in text.replace("- ", "-") for n in range(20))


def test_among_several_sessions_one_must_be_chosen(tmp_path, report):
    record(tmp_path)
    write(tmp_path, packets(300, 301), subject="P-2", session_id="two", unconfirmed=True)
    errors = report(code=1)[1]
    assert all(part in errors for part in ("2 sessions fit", "id-of-P-1", "P-2"))
    assert "no session has the subject 'P-3'" in report("--subject", "P-3", code=1)[1]
    (text,), warnings = report("--subject", "P-2")
    assert "Unconfirmed: P-2" in text and "unconfirmed" in warnings
    assert "Nothing was recorded from eeg." in text
    assert "exists" in report("--session", "id-of", code=1)[1]


def test_a_clock_that_was_set_back_begins_a_new_page(tmp_path, report):
    earlier = [replace(m, t_us=m.t_us - 3600 * 10**6) for m in packets(20, 40, run=2)]
    for messages in (packets(0, 20), earlier):
        write(tmp_path, messages, subject="P-1", session_id="one")
    first, second = report()[0]
    assert "part 1 of 2" in first and "part 2 of 2" in second


def test_long_markers_take_more_lines_and_keep_the_size_of_their_type(tmp_path, report):
    texts = [" ".join(f"w{n}-{word}" for word in range(3 * n)) for n in range(1, 13)]
    texts += ["W" * 150]
    record(tmp_path, operation() + markers(texts))
    (text,), warnings = report()
    assert all(each.replace(" ", "") in text.replace(" ", "") for each in texts) and not warnings
    heights = letter_heights(tmp_path / "out.pdf")
    assert max(heights["w"]) - min(heights["w"]) < 0.01 < min(heights["w"])
    assert min(heights["W"]) > 1.8


def test_long_markers_are_cut_short_before_any_is_left_out(tmp_path, report):
    record(tmp_path, operation() + markers(f"<{n}> {'Weal ' * 800}" for n in range(20)))
    (text,), warnings = report()
    assert all(f"<{n}> Weal" in text for n in range(20)) and text.count("…") == 20
    assert "20 cut short; see the viewer" in text and "20 cut short" in warnings
    assert min(letter_heights(tmp_path / "out.pdf")["W"]) > 1.8


def markers(texts):
    return [Marker(topic="daemon.marker", t_us=at(199), text=text) for text in texts]


def letter_heights(path):
    """The heights in mm of each "w" and "W" among the markers."""
    page = pypdfium2.PdfDocument(path)[0].get_textpage()
    text = page.get_text_range()
    heights = {"w": [], "W": []}
    for place in range(text.rindex("Markers"), text.rindex("Alarms")):
        if text[place] in heights:
            _, bottom, _, top = page.get_charbox(place)
            heights[text[place]].append((top - bottom) * 25.4 / 72)
    return heights
