"""A session as one stream: cut by amendments, with every gap, and reading no more than it must."""

import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace

from emi_daemon._internal.sessions.catalogue import Part, list_sessions
from emi_daemon._internal.sessions.message_reader import Query, read_session
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon.messages import Contact, Event, Gap, Marker, Samples, Session, Status, Values
from tests.export.support import SECOND, T0, as_they_arrive, counts, marker, record, stream
from tests.recording.examples import forbid, overwrite, status

DATA = counts(5000)


@pytest.fixture(params=[False, True], ids=["packets", "blocks"])
def read(request):
    return lambda session, **query: list(read_session(session, Query(join=request.param, **query)))


def at(seconds):
    return None if seconds is None else T0 + round(seconds * SECOND)


def only_session(folder):
    (session,) = list_sessions([folder], pytest.fail)
    return session


def cut(session, *parts, **fields):
    """Each part is the number of a file, and the seconds of it that the session has."""
    parts = tuple(Part(session.parts[n].info, at(start), at(end)) for n, start, end in parts)
    return dataclasses.replace(session, parts=parts, **fields)


def of(kind, messages):
    return [message for message in messages if isinstance(message, kind)]


def rows(messages):
    return np.concatenate([samples.data for samples in of(Samples, messages)]).tolist()


def gaps(messages):
    return [(g.topic, g.t_us, g.index, g.missing, g.reason) for g in of(Gap, messages)]


def contact(seconds, touches):
    return Contact(topic="ecg.contact", t_us=at(seconds), electrodes={"L": touches})


def device(seconds, serial="1", **fields):
    return replace(status(), t_us=at(seconds), identity={"serial_number": serial}, **fields)


@pytest.fixture
def ten_seconds(tmp_path):
    """Each second has a value, an event and a marker. An electrode is off from 2.5 s to 5.5 s."""
    others = [device(0), contact(0, True), contact(2.5, False), contact(5.5, True)]
    for n in range(10):
        others += [
            Values(topic="ecg.values", t_us=at(n), values={"n": n}),
            Event(topic="ecg.event", t_us=at(n), name="pacer", details={}),
            marker(at(n), str(n)),
        ]
    opening = Session(topic="daemon.session", t_us=T0, subject="A", session_id="a")
    messages = [opening, *as_they_arrive(*stream(DATA), *others)]
    record(tmp_path, messages, subject="A", session_id="a")
    return only_session(tmp_path)


def test_a_part_is_cut_at_the_sample_and_holds_nothing_from_outside(ten_seconds, read):
    messages = read(cut(ten_seconds, (0, 3.011, 6.007), subject="B", session_id="b"))
    assert rows(messages) == DATA[1506:3004].tolist()
    assert (of(Samples, messages)[0].index, of(Samples, messages)[0].t_us) == (1506, at(3.012))
    for kind in (Values, Event, Marker):
        assert [message.t_us for message in of(kind, messages)] == [at(4), at(5), at(6)]
    assert all(at(3.011) <= message.t_us < at(6.007) for message in messages)
    assert gaps(messages) == []


def test_a_part_opens_with_the_state_that_held_at_the_cut(ten_seconds, read):
    messages = read(cut(ten_seconds, (0, 3, None), subject="B", session_id="b"))
    assert messages[:3] == [
        Session(topic="daemon.session", t_us=at(3), subject="B", session_id="b", retained=True),
        device(3, retained=True),
        replace(contact(3, False), retained=True),
    ]
    assert of(Session | Status | Contact, messages[3:]) == [contact(5.5, True)]


def test_a_hole_is_a_gap_and_tells_what_changed_in_it(ten_seconds, read):
    messages = read(cut(ten_seconds, (0, None, 2.011), (0, 4.5, None)))
    assert rows(messages) == [*DATA[:1006].tolist(), *DATA[2250:].tolist()]
    assert gaps(messages) == [("ecg.gap", at(2.012), 1006, 1244, "reassigned")]
    assert of(Contact, messages) == [contact(0, True), contact(4.5, False), contact(5.5, True)]
    assert (len(of(Session, messages)), len(of(Status, messages))) == (1, 1)
    assert [each.text for each in of(Marker, messages)] == list("01256789")


def test_one_part_hands_over_to_the_next_without_a_trace(ten_seconds, read):
    whole, parted = read(ten_seconds), read(cut(ten_seconds, (0, None, 3.011), (0, 3.011, None)))
    assert rows(parted) == DATA.tolist()
    assert [m for m in parted if not isinstance(m, Samples)] == [
        m for m in whole if not isinstance(m, Samples)
    ]


def test_a_hole_that_ends_with_a_file(tmp_path, read):
    packets = stream(DATA)
    record(tmp_path, [contact(0, True), *packets[:100], contact(3.5, False)], subject="A")
    record(tmp_path, [replace(contact(3.5, False), retained=True), *packets[100:]], subject="A")
    messages = read(cut(only_session(tmp_path), (0, None, 3), (1, None, None)))
    assert gaps(messages) == [("ecg.gap", at(3), 1500, 500, "reassigned")]
    assert of(Contact, messages) == [contact(0, True), contact(4, False)]


def test_another_device_is_told_of_after_a_hole(tmp_path, read):
    packets = stream(DATA)
    record(tmp_path, [device(0), *packets[:100], device(4, "2"), *packets[100:]], subject="A")
    messages = read(cut(only_session(tmp_path), (0, None, 3), (0, 6, None)))
    assert of(Status, messages) == [device(0), device(6, "2")]


def test_only_the_types_that_were_asked_for_come(ten_seconds, read):
    session = cut(ten_seconds, (0, 1, 2), (0, 4, None), added_markers=(marker(at(5), "added"),))
    messages = read(session, types=[Samples], time_range=TimeRange(at(1.5)))
    assert messages == of(Samples, messages)


def test_added_markers_come_ahead_of_their_samples(ten_seconds, read):
    added = tuple(marker(at(seconds), "added") for seconds in (4.5, 8.5, 20))
    session = dataclasses.replace(ten_seconds, added_markers=added)
    messages = read(session)
    assert [each for each in of(Marker, messages) if each.text == "added"] == list(added)
    earlier = of(Samples, messages[: messages.index(added[0])])
    assert all(samples.times_us()[-1] < at(4.5) for samples in earlier)
    found = read(session, types=[Marker], time_range=TimeRange(at(4), at(5)))
    assert [each.text for each in found] == ["4", "added"]


def test_each_signal_of_a_device_has_its_own_count(tmp_path, read):
    pleth = stream(DATA[:1000], device="monitor.pleth", rate=100, run=7)
    ecg = stream(DATA, device="monitor.ecg", drift=0.01)
    record(tmp_path, as_they_arrive(*pleth, *ecg[:100], *ecg[110:]))
    assert gaps(read(only_session(tmp_path))) == [
        ("monitor.ecg.gap", ecg[99].t_us + 40_000, 2000, 200, "not_recorded")
    ]


def test_damage_at_a_cut_is_told_on_both_sides_within_their_own_times(tmp_path, read):
    path = record(tmp_path, stream(DATA), subject="A")
    overwrite(path, path.stat().st_size // 2, bytes(3000))
    session = only_session(tmp_path)
    (gap,) = of(Gap, read(session))
    assert gap.reason == "damaged"
    middle = gap.index / 500 + 0.5
    (before,), (after,) = (
        of(Event, read(cut(session, part))) for part in ((0, None, middle), (0, middle, None))
    )
    assert before.details["until"] == f"{np.datetime64(at(middle), 'us')}Z"
    assert (after.name, after.t_us) == ("damage", at(middle))


def test_a_range_that_a_clock_set_back_passes_twice_has_no_false_gap(tmp_path, read):
    record(tmp_path, stream(DATA), subject="A")
    record(tmp_path, [device(1, seq=1), *stream(DATA, at(1), run=2)], subject="A")
    messages = read(only_session(tmp_path), time_range=TimeRange(at(2), at(3)))
    assert rows(messages) == [*DATA[1000:1500].tolist(), *DATA[500:1000].tolist()]
    assert gaps(messages) == []


def test_a_range_opens_only_the_files_that_hold_it(tmp_path, monkeypatch, read):
    packets = stream(DATA[:4800])
    paths = [record(tmp_path, packets[n : n + 10], subject="A") for n in range(0, 240, 10)]
    session = only_session(tmp_path)
    for path in paths[:10] + paths[12:]:
        forbid(monkeypatch, path)
    assert rows(read(session, time_range=TimeRange(at(4), at(4.8)))) == DATA[2000:2400].tolist()
