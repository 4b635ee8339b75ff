"""A session ends at `session_ended`, though its file goes on through the wait for the devices."""

import json

import pytest
from msgspec.structs import replace

from emi_daemon._internal.cli.emictl import main
from emi_daemon._internal.viewer.archive import Archive
from emi_daemon.messages import Event, Gap, Raw
from emi_daemon.recording import open_session
from tests.recording.examples import status
from tests.sessions.support import at, opening, owners, packets, record, write


def record_change(folder, *after_the_wait):
    ended = Event(topic="daemon.event", t_us=at(10), name="session_ended", details={})
    wait = [Raw(topic="ecg.raw", t_us=at(12), direction="rx", data=b"x")]
    wait.append(replace(status(), t_us=at(13), state="silent"))
    messages = [opening(0, "A", "a"), *packets(0, 9), ended, *packets(9, 10), *wait]
    write(folder, [*messages, *after_the_wait], subject="A", session_id="a")
    record(folder, 10, 20, "B", "b")


def test_sessions_do_not_overlap_in_the_list_or_the_archive(tmp_path, capsys):
    record_change(tmp_path)
    assert main(["sessions", str(tmp_path), "--json"]) == 0
    for rows in (json.loads(capsys.readouterr().out), Archive([tmp_path]).listing()["recordings"]):
        spans = [(row["start_us"], row["end_us"]) for row in rows]
        assert spans == [(at(0), at(10)), (at(10), at(19.9))]


@pytest.mark.parametrize("corrected_times", [True, False])
def test_the_span_holds_every_sample(tmp_path, corrected_times):
    record_change(tmp_path)
    session = open_session(tmp_path, "A", corrected_times=corrected_times)
    assert (session.start_us, session.end_us) == (at(0), at(10) + 1)
    assert len(session.waveform("ecg", session.start_us, session.end_us)) == 100


def test_a_gap_after_the_end_is_not_cut_off(tmp_path, capsys):
    gap = Gap(topic="ecg.gap", t_us=at(11), run=1, index=100, missing=None, reason="interrupted")
    record_change(tmp_path, gap)
    end_us = open_session(tmp_path, "A").end_us
    assert end_us == at(11) + 1
    assert main(["export", str(tmp_path), "--format=jsonl", "--subject=A", f"--to={end_us}"]) == 0
    assert '"interrupted"' in capsys.readouterr().out


def test_a_time_in_the_wait_is_the_next_sessions_alone(tmp_path, amend):
    record_change(tmp_path)
    assert "for B at" in amend(tmp_path, f"--at {at(11)} --mark x")
    amend(tmp_path, f"--subject A --to {at(11)} --set-subject C")
    assert owners(tmp_path) == [("C", (0, 10)), ("B", (10, 20))]
