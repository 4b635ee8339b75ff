"""`emictl sessions`, and the share of samples that it calls missing."""

import json
import shutil

import numpy as np
import pytest
from msgspec.structs import replace

from emi_daemon._internal.cli.emictl import main
from emi_daemon._internal.recording import loss_event
from emi_daemon._internal.sessions.message_reader import Query, read_session
from emi_daemon.messages import Gap, Values
from emi_daemon.recording import open_session
from tests.recording.examples import overwrite, status
from tests.sessions.support import RATE, at, packets, record, sessions_in, write
from tests.support.data import REPOSITORY


@pytest.fixture
def listed(tmp_path, capsys):
    def run():
        capsys.readouterr()
        assert main(["sessions", str(tmp_path), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def counted(session):
    return {name: (each["samples"], each["missing"]) for name, each in session["signals"].items()}


def gap(seconds, reason, missing=None, signal="ecg"):
    fields = {"run": 1, "index": seconds * RATE, "missing": missing, "reason": reason}
    return Gap(topic=f"{signal}.gap", t_us=at(seconds), **fields)


def state(seconds, name, retained=False):
    return replace(status(retained=retained), t_us=at(seconds), state=name)


def test_it_lists_subject_span_devices_and_share(tmp_path, listed, capsys):
    first = record(tmp_path, 0, 30, "A\x1b[2J", "one", finish=False)
    second = record(tmp_path, 40, 100, "A\x1b[2J", "one", run=2, unconfirmed=True)
    record(tmp_path, 100, 110, None, "two", run=2)
    session, _ = listed()
    assert session == {
        "session_id": "one",
        "subject": "A\x1b[2J",
        "unconfirmed": True,
        "amended": False,
        "bed": "or-3",
        "start": "2026-03-01T14:30:00.000000Z",
        "end": "2026-03-01T14:31:39.900000Z",
        "start_us": at(0),
        "end_us": at(99.9),
        "devices": ["ecg", "eeg"],
        "signals": {"ecg": {"samples": 900, "missing": 100, "missing_share": 0.1}},
        "comments": [],
        "amendments": [],
        "copy_of": None,
        "files": [str(first), str(second)],
    }
    assert main(["sessions", str(tmp_path)]) == 0
    text = capsys.readouterr().out
    for part in (r"A\x1b[2J (unconfirmed)", "(0:01:40)", "eeg (no samples)", "ecg 10.00%"):
        assert part in text.split("\n\n")[0]
    assert text.split("\n\n")[1].startswith("(no subject)\n")


@pytest.mark.parametrize(
    ("messages", "missing"),
    [
        ([*packets(0, 4), gap(4, "lost", 20), *packets(6, 12)], 20),
        ([*packets(0, 4), gap(4, "stopped"), *packets(9, 15, run=2)], 50),
        ([*packets(0, 10), gap(10, "lost", 30)], 30),
        ([*packets(0, 10), gap(10, "stopped"), *packets(0, 25, device="eeg")], 0),
        ([*packets(0, 10), gap(10, "silent"), *packets(0, 25, device="eeg")], 150),
        ([*packets(0, 10), gap(10, "disk"), loss_event({}, at(10), at(40), "disk")], 300),
        ([*packets(0, 10), state(13, "silent"), *packets(0, 25, device="eeg")], 150),
        ([*packets(0, 10), state(13, "fault"), *packets(0, 25, device="eeg")], 150),
        (
            [
                *packets(0, 10),
                gap(10, "stopped"),
                state(13, "silent"),
                *packets(0, 25, device="eeg"),
            ],
            0,
        ),
        (
            [
                state(0, "silent"),
                state(0, "streaming"),
                *packets(0, 10),
                *packets(0, 25, device="eeg"),
            ],
            0,
        ),
        ([state(-60, "silent", True), gap(0, "session", 670), *packets(7, 17)], 70),
        ([state(-60, "disconnected", True), *packets(0, 17, device="eeg"), *packets(7, 17)], 70),
        ([state(-60, "stopped", True), *packets(0, 17, device="eeg"), *packets(7, 17)], 0),
        ([state(0, "disconnected"), *packets(7, 17)], 0),
        ([gap(0, "disk", 70), *packets(7, 17)], 70),
        ([gap(0, "session", 10), *packets(1, 11)], 0),
    ],
)
def test_what_counts_as_missing(tmp_path, listed, messages, missing):
    write(tmp_path, messages)
    assert counted(listed()[0])["ecg"] == (100, missing)


def test_the_rows_missing_in_a_real_recording_are_the_readers_empty_ones(tmp_path, listed):
    shutil.copy(REPOSITORY / "tests/recording/kept/format-1.mcap", tmp_path)
    session, found = open_session(tmp_path), counted(listed()[0])
    is_empty = {n: np.isnan(session.waveform(n).physical()).all(axis=1) for n in session.signals}
    assert found == {name: ((~rows).sum(), rows.sum()) for name, rows in is_empty.items()}
    assert found["ecg"][1] > 0


def test_each_named_waveform_of_a_device_counts_for_itself(tmp_path, listed):
    pleth = [*packets(0, 5, device="monitor.pleth"), gap(5, "silent", signal="monitor.pleth")]
    write(tmp_path, [*packets(0, 8, device="monitor.art"), *pleth], devices={})
    (session,) = listed()
    assert session["devices"] == ["monitor"]
    assert counted(session) == {"monitor.art": (80, 0), "monitor.pleth": (50, 30)}


def test_damaged_rows_of_an_unfinished_file_are_missing(tmp_path, listed):
    path = write(tmp_path, packets(0, 150), finish=False)
    overwrite(path, path.stat().st_size // 2, bytes(40))
    assert counted(listed()[0]) == {"ecg": (1000, 500)}


def test_rows_that_were_given_to_another_subject_are_not_missing(tmp_path, listed):
    record(tmp_path, 0, 100, "A", "one")
    cut = ["--from", str(at(20.25)), "--to", str(at(50))]
    assert main(["amend", str(tmp_path), *cut, "--set-subject", "B"]) == 0
    assert [counted(session) for session in listed()] == [{"ecg": (703, 0)}, {"ecg": (297, 0)}]


def divided(folder, files, *cut):
    """Record an ECG's files, of 20 s each, beside an EEG. Give a range to B, and return B's."""
    for number, messages in enumerate(files):
        eeg = packets(20 * number, 20 * number + 20, device="eeg")
        write(folder, [*eeg, *messages], subject="A", session_id="one")
    times = [
        word
        for flag, t in zip(("--from", "--to"), cut, strict=False)
        for word in (flag, str(at(t)))
    ]
    assert main(["amend", str(folder), *times, "--set-subject", "B"]) == 0
    return next(session for session in sessions_in(folder) if session.subject == "B")


@pytest.mark.parametrize(
    ("files", "first_gap", "missing"),
    [
        ([packets(0, 20), [*packets(20, 22), gap(22, "lost", 80), *packets(30, 40)]], 50, 50),
        ([packets(0, 10), [gap(10, "lost", 200), *packets(30, 40)]], 50, 50),
        ([[*packets(0, 10), gap(10, "disk", 200)], packets(30, 40)], 50, 50),
        (
            [packets(0, 20), [*packets(20, 22), gap(22, "silent"), *packets(30, 40, run=2)]],
            None,
            50,
        ),
        ([[*packets(0, 10), gap(10, "silent")], packets(30, 40, run=2)], None, 50),
        ([[*packets(0, 10), gap(10, "silent")], [], packets(40, 50, run=2)], None, 150),
    ],
)
def test_a_gap_across_a_cut_is_missing_in_both_sessions(
    tmp_path, listed, files, first_gap, missing
):
    later = divided(tmp_path, files, 25)
    before, after = (counted(session)["ecg"] for session in listed())
    assert (sum(before), after) == (250, (100, missing))
    (found,) = read_session(later, Query(types=[Gap]))
    assert (found.t_us, found.missing) == (at(25), first_gap)


@pytest.mark.parametrize(
    "first",
    [
        [*packets(0, 10), gap(10, "silent"), *packets(15, 20, run=2)],
        [*packets(0, 10), gap(10, "lost", 50), *packets(15, 20)],
        [*packets(0, 10), gap(10, "stopped")],
    ],
)
def test_a_gap_that_is_over_or_intended_stays_before_the_cut(tmp_path, listed, first):
    later = divided(tmp_path, [first, packets(30, 40, run=3)], 25)
    assert counted(listed()[1])["ecg"] == (100, 0)
    assert not list(read_session(later, Query(types=[Gap])))


@pytest.mark.parametrize(("back_s", "gaps_s"), [(15, []), (30, [25])])
def test_a_gap_of_values_reaches_the_cut_only_if_none_came_since(tmp_path, back_s, gaps_s):
    def values(second):
        return Values(topic="monitor.values", t_us=at(second), values={"spo2": 98})

    away = [values(9), gap(10, "disconnected", signal="monitor"), values(back_s)]
    messages = sorted([*packets(0, 40), *away], key=lambda message: message.t_us)
    found = read_session(divided(tmp_path, [messages], 25), Query(types=[Gap]))
    assert [each.t_us for each in found] == [at(second) for second in gaps_s]


def test_a_session_within_a_gap_has_just_its_own_rows_of_it(tmp_path):
    within = divided(tmp_path, [[*packets(0, 5), gap(5, "lost", 100), *packets(15, 20)]], 8, 11)
    assert list(read_session(within, Query(types=[Gap]))) == [gap(8, "lost", 30)]
