"""Which recordings make up which session."""

import shutil

import pytest

from emi_daemon._internal.broker.wire import Position
from emi_daemon._internal.recording import find_recordings, read
from emi_daemon._internal.sessions.catalogue import list_sessions
from emi_daemon._internal.ward.collection import open_collection
from emi_daemon._internal.ward.reading import Delivery
from emi_daemon.errors import EmiError
from emi_daemon.messages import Gap
from tests.sessions.support import at, opening, owners, record, seconds_of, sessions_in, write
from tests.support.data import REPOSITORY


def collect(ward, *folders):
    """Put the beds' recordings through the ward's collector."""
    with open_collection(ward) as collection:
        for series, folder in enumerate(folders):
            for number, path in enumerate(find_recordings([folder]), 1):
                positions = (Position(f"a{series}", number, 100, n) for n in range(10**6))
                batch = [Delivery(folder.name, next(positions), m) for m in read(path)]
                collection.add(batch, 0, None)
    return ward


def test_an_id_joins_rotations_and_parts_two_sessions_of_one_subject(tmp_path):
    record(tmp_path, 0, 10, "A", "one")
    record(tmp_path, 10, 20, "A", "one", began=0)
    record(tmp_path, 20, 30, "A", "two")
    record(tmp_path, 30, 40, None, "three")
    record(tmp_path, 9000, 9010, None, "three", began=30)
    assert owners(tmp_path) == [("A", (0, 20)), ("A", (20, 30)), (None, (30, 40), (9000, 9010))]
    first, *_ = sessions = sessions_in(tmp_path)
    assert [session.session_id for session in sessions] == ["one", "two", "three"]
    assert (first.bed, first.span) == ("or-3", (at(0), at(19.9)))


def test_a_crash_stays_in_its_session_and_leaves_it_unconfirmed_until_a_later_file(tmp_path):
    record(tmp_path, 0, 10, "A", "one", finish=False)
    record(tmp_path, 15, 20, "A", "one", run=2, unconfirmed=True)
    (session,) = sessions_in(tmp_path)
    assert (seconds_of(session), session.unconfirmed_from_us) == ([(0, 10), (15, 20)], at(15))
    record(tmp_path, 20, 30, "A", "one", run=2)
    (session,) = sessions_in(tmp_path)
    assert session.unconfirmed_from_us is None


def test_without_ids_a_subject_is_one_session_until_another_comes(tmp_path):
    record(tmp_path, 0, 10, "A", finish=False)
    record(tmp_path, 900, 910, "A", run=2)
    record(tmp_path, 910, 920, "B", run=2)
    record(tmp_path, 920, 930, "A", run=2)
    assert owners(tmp_path) == [("A", (0, 10), (900, 910)), ("B", (910, 920)), ("A", (920, 930))]
    assert len({session.session_id for session in sessions_in(tmp_path)}) == 3


def test_without_ids_or_a_subject_a_long_pause_or_a_new_session_message_parts_files(tmp_path):
    record(tmp_path, 0, 10, None)
    record(tmp_path, 10, 20, None, began=0)
    record(tmp_path, 20, 30, None)
    record(tmp_path, 400, 410, None, began=20)
    assert owners(tmp_path) == [(None, (0, 20)), (None, (20, 30)), (None, (400, 410))]


def test_an_inferred_id_outlasts_growth_retention_and_copying(tmp_path):
    first = record(tmp_path / "bed", 0, 10, "A")
    (before,) = sessions_in(tmp_path / "bed")
    record(tmp_path / "bed", 10, 20, "A", began=0)
    first.unlink()
    (after,) = sessions_in(shutil.copytree(tmp_path / "bed", tmp_path / "copy"))
    assert after.session_id == before.session_id


def test_a_session_goes_on_across_an_upgrade_to_ids(tmp_path):
    record(tmp_path, 0, 10, "A")
    record(tmp_path, 30, 40, "A", "one", run=2)
    (session,) = sessions_in(tmp_path)
    assert (session.session_id, seconds_of(session)) == ("one", [(0, 10), (30, 40)])


def test_the_kept_recording_of_the_first_release_is_one_session():
    path = REPOSITORY / "tests/recording/kept/format-1.mcap"
    (session,) = sessions_in(path)
    assert session.subject == next(m.subject for m in read(path) if m.type == "session")


@pytest.mark.parametrize("session_id", ["one", None])
def test_a_late_note_of_a_loss_goes_to_its_session_and_does_not_part_another(tmp_path, session_id):
    other_id = session_id and "two"
    record(tmp_path, 0, 10, "A", session_id)
    record(tmp_path, 20, 30, "B", other_id)
    gap = Gap(topic="ecg.gap", t_us=at(10), run=1, index=100, missing=None, reason="disk")
    head = opening(0, "A", session_id, retained=True)
    write(tmp_path, [head, gap], subject="A", session_id=session_id, created_us=at(30))
    record(tmp_path, 30, 40, "B", other_id, began=20)
    assert owners(tmp_path) == [("A", (0, 10)), ("B", (20, 40))]
    assert [len(session.parts) for session in sessions_in(tmp_path)] == [2, 2]


@pytest.mark.parametrize("span, is_confirmed", [((14, 30), True), ((9, 10), False)])
def test_a_later_file_that_begins_earlier_confirms_only_if_it_goes_on(tmp_path, span, is_confirmed):
    record(tmp_path, 15, 16, "A", "one", run=2, unconfirmed=True)
    record(tmp_path, *span, "A", "one", run=3)
    (session,) = sessions_in(tmp_path)
    assert (session.unconfirmed_from_us is None) == is_confirmed


def test_a_clock_set_back_keeps_the_recorded_order(tmp_path):
    record(tmp_path, 100, 110, "A", "one")
    record(tmp_path, 0, 10, "A", "one", began=100)
    (session,) = sessions_in(tmp_path)
    pieces = session.split_where_clock_was_set_back()
    assert [seconds_of(piece) for piece in pieces] == [[(100, 110)], [(0, 10)]]


def test_copies_of_a_file_count_once_and_the_fullest_is_read(tmp_path):
    path = record(tmp_path / "bed", 0, 200, "A", "one")
    (tmp_path / "a-backup").mkdir()
    (tmp_path / "a-backup" / path.name).write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    shutil.copy(path, tmp_path / "renamed.mcap")
    assert owners(tmp_path, path) == [("A", (0, 200))]


def test_a_session_is_whole_although_its_directory_was_replaced(tmp_path):
    record(tmp_path / "old", 0, 10, "A", "one")
    record(tmp_path / "new", 10, 20, "A", "one", began=0)
    assert owners(tmp_path) == [("A", (0, 20))]


def test_two_computers_with_one_bed_name_and_subject_stay_apart(tmp_path):
    record(tmp_path / "one", 0, 10, "A")
    record(tmp_path / "two", 5, 15, "A")
    assert owners(tmp_path) == [("A", (0, 10)), ("A", (5, 15))]


@pytest.mark.parametrize("has_ids", [True, False])
def test_a_ward_collection_has_the_sessions_of_its_beds(tmp_path, has_ids):
    for bed, start, began, subject in [
        ("or-1", 0, None, "A"),
        ("or-1", 30, 0, "A"),
        ("or-1", 60, None, "B"),
        ("or-2", 5, None, "C"),
    ]:
        session_id = f"id-{subject}" if has_ids else None
        record(tmp_path / bed, start, start + 30, subject, session_id, began=began, bed=bed)
    ward = collect(tmp_path / "ward", tmp_path / "or-1", tmp_path / "or-2")
    assert owners(ward) == [("A", (0, 60)), ("C", (5, 35)), ("B", (60, 90))]
    at_beds = sessions_in(tmp_path / "or-1", tmp_path / "or-2")
    assert [(s.bed, s.session_id) for s in sessions_in(ward)] == [
        (s.bed, s.session_id) for s in at_beds
    ]

    warnings = []
    together = list_sessions([tmp_path], warnings.append)
    assert {s.copy_of for s in together} == {None, *(s.session_id for s in at_beds)}
    assert (len({s.session_id for s in together}), len(warnings)) == (6, 3)
    assert all(
        "ward" in str(s.parts[0].info.path.parent.parent.name) for s in together if s.copy_of
    )


def test_an_unreadable_file_is_named_and_hides_no_other(tmp_path):
    (tmp_path / "notes.mcap").write_text("not a recording")
    with pytest.raises(EmiError, match=r"notes\.mcap"):
        sessions_in(tmp_path)
    record(tmp_path, 0, 10, "A", "one")
    warnings = []
    assert [session.subject for session in list_sessions([tmp_path], warnings.append)] == ["A"]
    assert len(warnings) == 1
    assert "notes.mcap" in warnings[0]


def test_two_beds_with_one_session_id_are_no_copies(tmp_path):
    for bed in ("or-3", "or-4"):
        record(tmp_path / bed, 0, 10, "A", "one", bed=bed)
    first, second = sessions_in(tmp_path)
    assert (first.copy_of, second.copy_of, first.session_id != second.session_id) == (
        None,
        None,
        True,
    )
