"""Raw bytes decoded again agree with what the daemon did around them."""

import pytest
from msgspec.structs import replace

from emi_daemon._internal.export import ExportOptions
from emi_daemon._internal.export.from_bytes import decode
from emi_daemon.errors import EmiError
from emi_daemon.messages import Event, Gap, Raw, Session
from tests.export.support import SECOND, T0, counts, record, stream
from tests.export.test_decode import HEX_LOG, decoded, received, rows
from tests.recording.examples import status
from tests.support import packets
from tests.support.data import capture


def frames(start, stop, shift_s=0):
    """A CSM's, one a second."""
    return [
        Raw(topic="eeg.raw", t_us=T0 + (n + shift_s) * SECOND, direction="rx", data=packets.csm(n))
        for n in range(start, stop)
    ]


def state(name, device="eeg", **fields):
    return replace(status(), topic=f"{device}.status", t_us=T0, state=name, **fields)


def step(at_s, step_s, ahead_s):
    details = {"step_us": step_s * SECOND, "ahead_us": ahead_s * SECOND}
    t_us = T0 + round(at_s * SECOND)
    return Event(topic="daemon.event", t_us=t_us, name="clock_step", details=details)


def of(kind, lines, *keys):
    return [tuple(line[key] for key in keys) for line in lines if line["type"] == kind]


@pytest.mark.parametrize(
    "steps", [[step(33.5, 30, 0)], [step(3.2, -10, 10), step(33.5, 40, 0)]], ids=["on", "back, on"]
)
def test_a_clock_step_moves_times_at_once_and_makes_no_gap(tmp_path, steps):
    path = record(tmp_path, [state("streaming"), *frames(1, 4), *steps, *frames(4, 12, 30)])
    lines, _ = decoded(path)
    times = [(t_us - T0) / SECOND for (t_us,) in of("samples", lines, "t_us")]
    assert times == pytest.approx([0, 1, 2, *range(33, 41)], abs=0.02)
    assert of("gap", lines) == []
    assert of("event", lines, "name") == [("clock_step",)] * len(steps)


def test_silence_that_ended_no_run_is_a_counted_gap(tmp_path):
    messages = [*frames(1, 3), state("silent"), state("streaming"), *frames(8, 10)]
    lines, _ = decoded(record(tmp_path, [state("streaming"), *messages]))
    assert of("gap", lines, "index", "missing") == [(200, 500)]


def test_a_run_ends_after_the_read_that_ended_it(tmp_path):
    end = Gap(topic="eeg.gap", t_us=T0, run=1, index=200, missing=None, reason="stopped")
    messages = [*frames(1, 2), end, *frames(2, 3), state("stopped"), *frames(8, 10)]
    lines, _ = decoded(record(tmp_path, [state("streaming"), *messages]))
    assert of("gap", lines, "index", "missing", "reason") == [(200, None, "stopped")]
    assert of("samples", lines, "index") == [(0,), (100,), (0,), (100,)]


@pytest.mark.parametrize(
    "word",
    [
        Event(topic="ecg.event", t_us=T0, name="unrequested_samples", details={"samples": 631}),
        state("disconnected", "ecg", counters={"unrequested_samples": 631}),
    ],
    ids=["event", "counter"],
)
def test_unrequested_samples_are_left_out_and_move_nothing(tmp_path, word):
    data, settings = capture(HEX_LOG), {"rate": 100}
    foreign = Raw(topic="ecg.raw", t_us=T0, direction="rx", data=data)
    own = [state("streaming", "ecg"), *received(data, T0)]
    alone, _ = decoded(record(tmp_path, own), settings=settings)
    early = [
        replace(foreign, t_us=T0 - SECOND, data=data[:2000]),
        replace(foreign, data=data[2000:]),
    ]
    lines, warnings = decoded(record(tmp_path, [*early, word, *own]), settings=settings)
    assert len(rows(lines)) == 631
    assert of("samples", lines, "t_us") == of("samples", alone, "t_us")
    assert "left out 631 samples of unknown rate" in warnings[0]


def test_a_recording_without_raw_bytes_is_named(tmp_path):
    record(tmp_path, frames(1, 3))
    path = record(tmp_path, stream(counts(20), T0 + 3 * SECOND))
    (warning,) = decoded(path.parent)[1]
    assert f"{path} has samples without the raw bytes" in warning


@pytest.mark.parametrize(("pause_s", "indexes"), [(0, [0, 100, 200, 300]), (60, [0, 100, 0, 100])])
def test_a_run_and_its_clock_go_on_into_the_next_session(tmp_path, pause_s, indexes):
    record(tmp_path, [state("streaming"), *frames(1, 3)], subject="A")
    late = [replace(raw, t_us=raw.t_us + 15_000) for raw in frames(3, 5, pause_s)]
    path = record(tmp_path, [state("streaming", retained=True), *late], subject="B")
    lines, _ = decoded(path.parent)
    assert of("samples", lines, "index") == [(index,) for index in indexes]
    if not pause_s:
        times = [t_us for (t_us,) in of("samples", lines, "t_us")]
        assert [t_us - times[0] for t_us in times] == [n * SECOND for n in range(4)]
        assert len(set(of("samples", lines, "run"))) == 1


def test_a_rate_that_the_board_contradicts_is_not_ignored_in_silence(tmp_path):
    log = tmp_path / "log"
    log.write_bytes(packets.emi12(0, 0x0701, b"\1\5") + packets.emi12_ecg(1, 1, [[1, 2]]))
    lines, warnings = decoded(log, protocol="emi12", settings={"rate": 1000})
    assert of("samples", lines, "rate") == [(500,)]
    assert warnings == ["the device itself reported 500 Hz, which was used in place of 1000"]
    assert decoded(log, protocol="emi12", settings={"rate": 500})[1] == []


def test_a_range_beyond_a_log_names_its_length(tmp_path):
    log = tmp_path / "log"
    log.write_bytes(packets.csm(1) + packets.csm(2))
    options = ExportOptions(format="edf", start_us=100 * SECOND)
    with pytest.raises(EmiError, match=r"from 100 s; the log runs from 0 s to 1\.99 s"):
        decode(log, tmp_path, options, protocol="csm")


def test_rows_after_a_change_of_session_follow_its_message(tmp_path):
    cut_us = T0 + 2_500_000
    ended = Event(topic="daemon.event", t_us=cut_us, name="session_ended", details={})
    record(tmp_path, [state("streaming"), *frames(1, 3), ended, *frames(3, 4)], subject="A")
    head = [
        state("streaming", retained=True),
        Session(topic="daemon.session", t_us=cut_us, subject="B"),
    ]
    path = record(tmp_path, [*head, *frames(4, 6)], subject="B")
    lines, _ = decoded(path.parent)
    named = [line["type"] for line in lines].index("session")
    assert max(of("samples", lines[:named], "t_us")) < (cut_us,)
    assert min(of("samples", lines[named:], "t_us"))[0] == pytest.approx(cut_us, abs=10_000)


@pytest.fixture
def two_sessions(tmp_path):
    """The third frame has 50 rows of each. Return the later file."""
    cut_us = T0 + 2_495_000
    ended = Event(topic="daemon.event", t_us=cut_us, name="session_ended", details={})
    noise = Raw(topic="eeg.raw", t_us=T0, direction="rx", data=b"noise")
    first = [state("streaming"), noise, *frames(1, 3), ended, *frames(3, 4)]
    record(tmp_path, first, subject="A")
    head = [
        state("streaming", retained=True),
        Session(topic="daemon.session", t_us=cut_us, subject="B"),
    ]
    return record(tmp_path, [*head, *frames(4, 6)], subject="B")


def test_a_chosen_session_has_its_rows_of_the_read_that_crosses_its_start(two_sessions):
    both, _ = decoded(two_sessions.parent)
    lines, warnings = decoded(two_sessions.parent, ExportOptions(format="jsonl", subject="B"))
    assert len(rows(lines)) == 250
    assert rows(lines).tolist() == rows(both)[250:].tolist()
    assert min(line["t_us"] for line in lines if line["type"] != "status") == T0 + 2_495_000
    assert not warnings  # the noise is the earlier session's


def test_without_the_earlier_file_a_warning_tells_of_those_rows(two_sessions):
    lines, (warning,) = decoded(two_sessions)
    assert len(rows(lines)) == 200
    assert f"may be missing: their bytes are in the file before {two_sessions}" in warning


def test_a_chosen_session_begins_with_the_contact_that_held_at_the_change(tmp_path):
    data, cut_us = capture(HEX_LOG), T0 + 4 * SECOND
    reads = received(data, T0)
    ended = Event(topic="daemon.event", t_us=cut_us, name="session_ended", details={})
    before, after = ([r for r in reads if (r.t_us < cut_us) == side] for side in (True, False))
    record(tmp_path, [state("streaming", "ecg"), *before, ended], subject="A")
    head = [
        state("streaming", "ecg", retained=True),
        Session(topic="daemon.session", t_us=cut_us, subject="B"),
    ]
    folder = record(tmp_path, [*head, *after], subject="B").parent
    first, second = (
        decoded(folder, ExportOptions(format="jsonl", subject=name), settings={"rate": 100})[0]
        for name in "AB"
    )
    (electrodes,) = of("contact", first, "electrodes")[-1]
    assert of("contact", second, "retained", "electrodes")[0] == (True, electrodes)


def test_the_earlier_file_is_not_decoded_if_it_has_no_cut(tmp_path):
    third = frames(3, 4)[0]
    halves = [replace(third, data=data) for data in (third.data[:50], third.data[50:])]
    record(tmp_path, [state("streaming"), *frames(1, 3), halves[0]], subject="A")
    head = [
        state("streaming", retained=True),
        Session(topic="daemon.session", t_us=third.t_us, subject="B"),
    ]
    folder = record(tmp_path, [*head, halves[1], *frames(4, 6)], subject="B").parent
    lines, (warning,) = decoded(folder, ExportOptions(format="jsonl", subject="B"))
    assert min(of("samples", lines, "t_us")) > (third.t_us - 100_000,)
    assert "bytes discarded" in warning
