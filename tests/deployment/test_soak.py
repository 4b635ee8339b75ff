"""The soak's checks can fail: each kind of wrong recording is caught."""

import time
from itertools import groupby

import numpy as np
import pytest
from msgspec.structs import replace

from emi_daemon._internal.recording import RecordingWriter
from emi_daemon.messages import Event, Gap, Marker, Samples, Session
from stress.soak import usage
from stress.soak.audit import audit
from stress.soak.audit.recorded import Owner, RecordedSignal
from stress.soak.notes import Naming, Notes, Process
from stress.soak.plan import Fault
from stress.soak.sent import Sent, digest

A, B, NOBODY = Owner("A", "a", False), Owner("B", "b", False), Owner(None, "n", False)
UNCONFIRMED_B = B._replace(unconfirmed=True)
RUN_STARTS = {1: 0, 2: 23, 3: 62, 4: 92}


def us(seconds):
    return round(seconds * 1e6)


def rows(start, end):
    return np.arange(round(100 * start), round(100 * end)).reshape(-1, 1)


def place(second):
    run = max(run for run, start in RUN_STARTS.items() if start <= second)
    return {"t_us": us(second), "run": run, "index": round(100 * (second - RUN_STARTS[run]))}


def samples(start, end=None):
    signal = {"rate": 100, "channels": ("a",), "unit": "count", "scale": 1}
    return Samples(topic="d.samples", data=rows(start, end or start + 1), **place(start), **signal)


def gap(second, missing, reason):
    return Gap(topic="d.gap", missing=missing, reason=reason, **place(second))


def event(second, name, device="d", **details):
    return Event(topic=f"{device}.event", t_us=us(second), name=name, details=details)


def marker(second):
    return Marker(topic="daemon.marker", t_us=us(second), text=f"marker-{second}")


def session(second, owner):
    return Session(topic="daemon.session", t_us=us(second), **owner._asdict())


class Soak:
    """The notes and a faithful recording of 130 s, with a packet of 100 rows each second.

    A packet is lost at 4 and the device is unplugged at 21. B follows A at 30.5. The disk is full
    from 50 to 70, with a restart at 60. The daemon is killed at 90, B is confirmed at 100, and
    there is no subject from 110.
    """

    def __init__(self, folder):
        self.folder, self.log = folder, ""
        self.notes = Notes(
            streaming=1,
            sent={"d": [Sent(n, 0.01, digest(rows(n, n + 1))) for n in range(130)]},
            faults=[
                Fault(4, 5, "d", "lose-packets"),
                Fault(21, 22, "d", "unplug"),
                Fault(50, 70, "disk", "full"),
                Fault(60, 62, "daemon", "sigterm"),
                Fault(90, 92, "daemon", "sigkill"),
            ],
            processes=[
                Process(-2, -1, 60, 60.5, status=1),
                Process(61, 62, 90, 90.1, was_killed=True, status=-9),
                Process(91, 92, 130, 130.5, status=0),
            ],
            namings=[
                Naming("A", -0.5, -0.4),
                Naming("B", 30.3, 31.5),
                Naming("B", 100, 101, is_confirmation=True),
                Naming(None, 110, 111),
            ],
            markers={f"marker-{second}": second for second in (10.5, 55, 89.5)},
        )
        self.owners = {-1: A, 30.5: B, 91: UNCONFIRMED_B, 100: B, 110: NOBODY}
        recorded = [*range(21), *range(23, 50), *range(70, 89), *range(92, 130)]
        lost_marker = {"messages": {"daemon.marker": 1}, "end_us": us(60), "reason": "disk"}
        self.messages = {second: samples(second) for second in recorded} | {
            4: gap(4, 100, "lost"),
            10.5: marker(10.5),
            21: gap(21, None, "disconnected"),
            30: samples(30, 30.5),
            30.5: samples(30.5, 31),
            50: gap(50, None, "disk"),
            51: event(50, "recording_loss", "daemon", **lost_marker),
            62: gap(62, 800, "disk"),
            89: gap(89, None, "interrupted"),
            130: gap(130, None, "stopped"),
        }

    def put(self, messages):
        self.messages |= messages

    def drop(self, *seconds):
        self.put(dict.fromkeys(seconds))

    def change(self, second, **fields):
        self.messages[second] = replace(self.messages[second], **fields)

    def shift(self, seconds, by):
        for second in seconds:
            self.change(second, t_us=us(second + by))

    def set_owner(self, since, owner):
        self.owners[since] = owner

    def audit(self):
        kept = sorted((second, message) for second, message in self.messages.items() if message)
        for since, group in groupby(kept, lambda m: max(s for s in self.owners if s <= m[0])):
            owner = self.owners[since]
            with RecordingWriter(self.folder, bed="b", **owner._asdict()) as writer:
                writer.append([session(max(since, 0), owner), *(message for _, message in group)])
        return audit(self.notes, self.folder, self.log)

    def problems(self):
        return [problem.text for found in self.audit().problems.values() for problem in found]


@pytest.fixture
def soak(tmp_path):
    return Soak(tmp_path)


def test_a_faithful_recording_passes_and_adds_up(soak):
    problems, figures = soak.audit()
    assert not any(problems.values())
    assert {name.strip(): value for name, value in figures["d"].items() if value} == {
        "sent": 13000,
        "recorded": 10400,
        "under no subject": 2000,
        "unconfirmed": 800,
        "in counted gaps": 900,
        "in open gaps": 1700,
        "gaps": 6,
        "tolerance, ms": 66,
    }


def late_start(soak, announced):
    soak.shift(range(92, 130), 0.4)
    soak.put({92.5: event(93, "time_ahead", error_us=us(announced))})


def late_after_level(soak):
    late_start(soak, 0.4)
    soak.put({119.5: event(120, "time_ahead", error_us=0)})


def announced_afterwards(soak):
    soak.shift(range(100, 130), 0.37)
    soak.put({119.5: event(120, "time_ahead", error_us=370_000)})


def slip(soak, announced):
    soak.shift([23, 24], -0.3)
    soak.put({24.5: event(25, "time_slip", step_us=us(announced), since_index=99)})


def cut_at(second):
    def doctor(soak):
        soak.put({30: samples(30, second), 30.5: samples(second, 31)})

    return doctor


def late_rows(*faults):
    def doctor(soak):
        soak.notes.faults += faults
        soak.put({30: gap(30, 50, "session")})

    return doctor


def read_only(status, reason="disk"):
    def doctor(soak):
        soak.notes.faults[2] = Fault(50, 60.8, "disk", "read-only")
        soak.notes.processes[0].status = status
        soak.put({second: samples(second) for second in range(62, 70)})
        soak.change(50, reason=reason)
        soak.set_owner(61, UNCONFIRMED_B)

    return doctor


def unanswered_naming(owner):
    def doctor(soak):
        soak.notes.namings[2:3] = [Naming("C", 89.9)]
        soak.owners |= {91: owner, 100: owner}

    return doctor


def unsaved_naming(owner):
    def doctor(soak):
        soak.notes.namings[2:3] = [Naming("C", 89.6, 89.7)]
        soak.owners |= {91: owner, 100: owner}

    return doctor


def held_run(fault, end=93, is_told=False):
    def doctor(soak):
        soak.notes.faults += [fault, Fault(end, 130, "d", "silence")]
        soak.drop(*range(end, 131))
        soak.put({end: gap(end, None, "silent")})
        soak.shift(range(92, end), 0.4)
        if is_told:
            soak.put({end - 0.5: event(92, "time_uncertain", run=4, index=0)})

    return doctor


def only_swaps(soak):
    soak.notes.faults[1] = Fault(21, 22, "d", "swaps")


def only_repeats(soak):
    soak.notes.faults[0] = Fault(4, 5, "d", "repeats")


def log_error(second, rest=""):
    def doctor(soak):
        soak.log = f"{time.strftime('%Y-%m-%d %H:%M:%S', time.localtime(second))} error   bad{rest}"

    return doctor


def set_process(number, **fields):
    return lambda soak: vars(soak.notes.processes[number]).update(fields)


def untold_loss_with_status_0(soak):
    soak.put({50: gap(50, None, "stopped"), 51: None})
    soak.notes.markers.clear()
    soak.notes.processes[0].status = 0


@pytest.mark.parametrize(
    "doctor",
    [
        lambda s: s.shift(range(35, 50), 0.06),
        lambda s: late_start(s, 0.4),
        lambda s: slip(s, 0.3),
        held_run(Fault(92, 95, "d", "stalls")),
        held_run(Fault(92, 99, "daemon", "sigstop"), end=96, is_told=True),
        cut_at(30.3),  # after the request, and before the time in the message
        cut_at(30.55),
        late_rows(Fault(29, 32, "d", "stalls")),
        lambda s: s.put({62: gap(62, 300, "disk"), 65: gap(65, 500, "disk")}),
        lambda s: s.put({62: gap(62, None, "disk")}),
        lambda s: s.put({55: marker(55), 51: None}),
        read_only(status=1),
        lambda s: s.owners.update({99: B}),  # the packet that was filling at the confirmation
        unanswered_naming(UNCONFIRMED_B),
        unanswered_naming(Owner("C", "c", True)),
        unsaved_naming(UNCONFIRMED_B),
        unsaved_naming(Owner(None, "m", False)),
        log_error(55),
    ],
)
def test_what_the_daemon_may_do_passes(soak, doctor):
    doctor(soak)
    assert soak.problems() == []


WRONG_SAMPLES = [
    (lambda s: s.drop(4), "100 samples were lost from 400, but the gaps are []"),
    (lambda s: s.drop(15), "100 samples were lost from 1500, but the gaps are []"),
    (lambda s: s.change(4, missing=99), "100 samples were lost"),
    (lambda s: s.change(4, index=401), "100 samples were lost"),
    (lambda s: s.change(4, missing=None), "100 samples were lost"),
    (lambda s: s.put({1.5: gap(2, 100, "lost")}), "0 samples were lost"),
    (lambda s: s.change(15, data=rows(15, 16) ^ np.eye(100, 1, dtype=int)), "never sent"),
    (lambda s: s.put({15.5: samples(15)}), "twice"),
    (lambda s: s.put({30.5: samples(30.49, 31)}), "twice"),
    (lambda s: s.put({30.5: samples(30.51, 31)}), "1 samples were lost"),
    (lambda s: s.change(15, index=1501), "index 1501 should be 1500"),
    (lambda s: s.drop(21), "run 1 does not end in an open gap"),
    (lambda s: s.drop(89), "run 3 does not end in an open gap"),
    (lambda s: s.drop(130), "run 4 does not end in an open gap"),
    (lambda s: s.change(23, index=5), "a run begins at index 5"),
    (lambda s: s.change(62, missing=799), "a run begins at index 800"),
    (
        lambda s: s.put({21: gap(21, 300, "lost"), 22: replace(gap(21, None, "x"), index=2400)}),
        "200 samples were lost",
    ),
    (lambda s: s.put({22: event(22, "unrequested_samples", samples=2600)}), "called unrequested"),
    (only_swaps, "a late frame was taken for a restart"),
]
WRONG_TIMES = [
    (lambda s: s.shift(range(35, 50), 0.37), "1500 samples are recorded up to +0.370 s"),
    (lambda s: s.shift([23], -0.07), "up to -0.070 s"),
    (lambda s: s.shift([15], -0.02), "time does not rise"),
    (lambda s: late_start(s, 0.3), "+0.400 s from their true time, with +0.300 s announced"),
    (announced_afterwards, "2000 samples are recorded up to +0.370 s"),
    (late_after_level, "1000 samples are recorded up to +0.400 s"),
    (lambda s: (late_start(s, 0.4), s.shift([88], 0.4)), "100 samples are recorded up to +0.400"),
    (lambda s: slip(s, 0.2), "-0.300 s from their true time, with -0.200 s announced"),
    (held_run(Fault(92, 99, "daemon", "sigstop"), end=96), "+0.400 s from their true time"),
    (held_run(Fault(92, 95, "d", "bursts")), "+0.400 s from their true time"),
]
WRONG_SUBJECTS = [
    (cut_at(30.2), "under B, who had not been named yet"),
    (cut_at(30.6), "under A, confirmed, but the subject was B by then"),
    (lambda s: s.set_owner(70, A), "under A, confirmed, but the subject was B by then"),
    (lambda s: s.set_owner(110, B), "under B, confirmed, but the subject was None by then"),
    (lambda s: s.put({10.5: None, 35.5: marker(10.5)}), "under B, who had not been named yet"),
    (unsaved_naming(B), "under B, confirmed, but the subject was C by then"),
    (lambda s: s.set_owner(91, B), "nobody had confirmed it since the daemon was killed"),
    (lambda s: s.set_owner(40, UNCONFIRMED_B), "unconfirmed, but no unclean end"),
    (lambda s: s.set_owner(105, UNCONFIRMED_B), "unconfirmed, but no unclean end"),
    (lambda s: s.set_owner(-1, A._replace(session_id="b")), "b has 2 sessions: A, B"),
    (lambda s: s.set_owner(100, B._replace(session_id="c")), "B has 2 ids: b, c"),
    (lambda s: s.set_owner(120, NOBODY._replace(session_id="c")), "has 2 ids: n, c"),
    (lambda s: s.notes.namings.append(Naming(None, 120, 121)), "n has 2 sessions"),
    (lambda s: s.set_owner(110, NOBODY._replace(session_id=None)), "has no session id"),
    (lambda s: s.put({15.5: session(15.5, B)}), "holds another session than its label"),
]
UNTOLD_LOSSES = [
    (lambda s: s.put({15: gap(15, 100, "lost")}), "no fault explains"),
    (lambda s: s.put({15: gap(15, 100, "disk")}), "no fault explains"),
    (only_repeats, "no fault explains"),
    (late_rows(), "no fault explains"),
    (lambda s: s.drop(*range(101, 131)), "no fault explains"),
    (lambda s: (s.drop(*range(81, 90)), s.put({80: gap(80, None, "interrupted")})), "no fault"),
    (lambda s: s.drop(*range(22)), "begins after the streaming"),
    (lambda s: s.drop(*s.messages.keys() - {10.5}), "nothing was recorded"),
    (lambda s: s.change(50, reason="interrupted"), "no gap tells of the disk's part"),
    (lambda s: s.change(62, reason="lost"), "no gap tells of the disk's part"),
    (lambda s: s.notes.namings.insert(2, Naming("C", 50.5, 51)), "no gap tells of the disk's part"),
    (read_only(status=1, reason="interrupted"), "no gap tells of the disk's part"),
    (lambda s: s.drop(10.5), "marker-10.5 is lost"),
    (lambda s: s.drop(51), "marker-55 is lost"),
    (lambda s: s.notes.markers.update(second=56), "second is lost"),
    (lambda s: s.change(89, reason="stopped"), "marker-89.5 is lost"),
    (lambda s: s.put({11.5: marker(10.5)}), "marker-10.5 is recorded 2 times"),
    (set_process(0, status=0), "status 0 after a loss to the disk"),
    (untold_loss_with_status_0, "status 0 after a loss to the disk"),
    (read_only(status=0), "status 0 after a loss to the disk"),
    (set_process(2, status=1), "status 1 after no loss to the disk"),
    (set_process(2, answered=102), "took 11.0 s to start"),
    (log_error(30), "in the log: bad"),
    (log_error(55, "\nTraceback (most recent call last):"), "in the log: bad"),
]


@pytest.mark.parametrize(
    ("doctor", "problem"),
    [*WRONG_SAMPLES, *WRONG_TIMES, *WRONG_SUBJECTS, *UNTOLD_LOSSES],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_recording_fails(soak, doctor, problem):
    doctor(soak)
    assert problem in "\n".join(soak.problems())


@pytest.mark.parametrize(
    ("harm", "problem"),
    [
        (lambda data: data[:-20], "is still torn"),
        (lambda data: data.replace(b"zstd", b"zzzz", 1), "is damaged"),
    ],
)
def test_a_harmed_file_fails(soak, harm, problem):
    soak.audit()
    path = min(soak.folder.iterdir())
    path.write_bytes(harm(path.read_bytes()))
    found = audit(soak.notes, soak.folder, "").problems["files"]
    assert f"{path.name} {problem}" in [each.text for each in found]


def test_alike_packets_at_the_start_of_a_run_are_not_mistaken_for_each_other():
    full_scale = np.full((10, 2), -16384)
    device = RecordedSignal(
        "d", [Sent(100 + n / 100, 0.001, digest(full_scale), 10 * n) for n in range(2)]
    )
    for index in (0, 10):  # late, so that the first is nearer in time to the second that was sent
        late = replace(samples(0), t_us=100_020_000 + 1000 * index, index=index, data=full_scale)
        device.take(late, A)
    assert [block.place for block in device.blocks] == [0, 10]


def test_a_first_block_of_one_flat_row_is_placed_by_the_next():
    flat, rising = np.zeros((20, 1), int), rows(1, 1.2)
    device = RecordedSignal("d", [Sent(100, 0.01, digest(flat)), Sent(100.2, 0.01, digest(rising))])
    for index, data in ((0, flat[-1:]), (1, rising)):
        device.take(replace(samples(0), t_us=us(100 + index / 100), index=index, data=data), A)
    assert [block.place for block in device.blocks] == [19, 20]


@pytest.mark.parametrize("has_ended", [True, False])
def test_first_rows_may_reach_back_only_to_an_end_of_session_even_if_unanswered(soak, has_ended):
    soak.notes.namings[2:3] = [*[Naming(None, 89.9)] * has_ended, Naming("C", 93.5, 94)]
    del soak.owners[100]
    soak.set_owner(91, Owner("C", "c", False))
    assert any("had not been named yet" in text for text in soak.problems()) != has_ended


def test_a_loss_during_the_stop_explains_status_1(soak):
    soak.notes.processes[-1].status = 1
    lost = {"messages": {"d.raw": 1}, "end_us": us(130.2), "reason": "disk"}
    soak.put({130.2: event(130.2, "recording_loss", "daemon", **lost)})
    assert soak.problems() == []


def test_each_signal_of_a_device_is_audited_by_itself(soak):
    soak.notes.sent = {"d.a": soak.notes.sent["d"], "d.b": soak.notes.sent["d"]}
    for second, message in list(soak.messages.items()):
        if message.device == "d":
            for offset, name in ((0, "a"), (0.01, "b")):
                soak.put({second + offset: replace(message, topic=f"d.{name}.{message.type}")})
    soak.drop(4.01)
    [problem] = (problem for found in soak.audit().problems.values() for problem in found)
    assert (problem.source, problem.text[:21]) == ("d.b", "100 samples were lost")


@pytest.mark.parametrize(
    ("reading", "problems"),
    [
        (lambda n: (60 + min(n, 20), 30 + (40 < n < 60)), []),
        (lambda n: (60 + n / 10, 30), ["memory grew by 5.0 MB"]),
        (lambda n: (60, 31), ["descriptors grew from 30 to 31"]),
    ],
)
def test_a_leak_fails_and_warming_up_does_not(reading, problems):
    calm = [usage.Usage(50, 30)] * usage.CALM_READINGS
    assert usage.judge(calm, [usage.Usage(*reading(n)) for n in range(100)])[1] == problems
