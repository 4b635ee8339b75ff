"""The soak's checks can fail: each kind of wrong recording is caught."""

import numpy as np
import pytest
from msgspec.structs import replace

from emi_daemon.messages import Event, Gap, Samples
from stress.soak import usage
from stress.soak.audit import Audit
from stress.soak.ledger import Sent, digest
from stress.soak.plan import plan

FAULTS = [(4.0, 4.5), (21.0, 22.0)]
FULL_SCALE = np.full((10, 2), -16384)


def rows(second):
    return np.arange(10 * second, 10 * second + 10).reshape(-1, 1)


def packet(second, run, first_second):
    return Samples(
        topic="d.samples",
        t_us=second * 10**6,
        run=run,
        index=10 * (second - first_second),
        rate=10,
        channels=("a",),
        unit="count",
        scale=1,
        data=rows(second),
    )


def gap(run, index, missing):
    return Gap(topic="d.gap", t_us=0, run=run, index=index, missing=missing, reason="lost")


def faithful():
    """By the second: the packet of 4 is lost, and those of 21 and 22 fall between two runs."""
    first = {second: packet(second, 1, 0) for second in range(21)}
    second = {second: packet(second, 2, 23) for second in range(23, 40)}
    return first | second | {4: gap(1, 40, 10), 21: gap(1, 210, None), 40: gap(2, 170, None)}


def audit(recording):
    result = Audit([Sent(second + 0.9, 10, digest(rows(second))) for second in range(40)], FAULTS)
    for _, message in sorted(recording.items()):
        result.take(message)
    result.finish(1.0, 40.0)
    return result


def test_a_faithful_recording_passes_and_adds_up():
    result = audit(faithful())
    assert result.problems == []
    expected = {"sent": 400, "recorded": 370, "in counted gaps": 10, "in open gaps": 20, "gaps": 3}
    assert +result.totals == expected


def changed(second, **fields):
    return {second: replace(faithful()[second], **fields)}


UNREQUESTED = Event(topic="d.event", t_us=0, name="unrequested_samples", details={"samples": 21})


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({4: None}, "10 samples were lost, but the gaps are []"),
        ({15: None}, "10 samples were lost, but the gaps are []"),
        (changed(4, missing=9), "10 samples were lost"),
        (changed(4, index=41), "10 samples were lost"),
        (changed(4, missing=None), "10 samples were lost"),
        ({1.5: gap(1, 20, 10)}, "0 samples were lost"),
        (changed(15, data=rows(15) ^ np.eye(10, 1, dtype=int)), "never sent"),
        ({15.5: packet(15, 1, 0)}, "never sent"),
        (changed(15, index=151), "index 151 should be 150"),
        (changed(15, t_us=14_500_000), "time does not rise"),
        (changed(39, t_us=41_000_000), "+2.000 s from its true time"),
        ({21: None}, "run 1 does not end in an open gap"),
        ({40: None}, "run 2 does not end in an open gap"),
        (changed(23, index=5), "a run begins at index 5"),
        ({15: gap(1, 150, 10)}, "no fault explains"),
        (dict.fromkeys(range(22, 41)), "no fault explains"),
        (dict.fromkeys(range(22)), "begins after the streaming"),
        ({22: UNREQUESTED}, "called unrequested"),
        (dict.fromkeys(range(41)), "nothing was recorded"),
    ],
)
def test_a_wrong_recording_fails(changes, problem):
    recording = {key: message for key, message in (faithful() | changes).items() if message}
    assert problem in audit(recording).problems[0][1]


@pytest.mark.parametrize(
    ("reading", "problems"),
    [
        (lambda n: (60 + min(n, 20), 30 + (40 < n < 60)), []),
        (lambda n: (60 + n / 10, 30), ["memory grew by 5.0 MB"]),
        (lambda n: (60, 30 + (n > 50)), ["descriptors grew from 30 to 31"]),
    ],
)
def test_a_leak_fails_and_warming_up_does_not(reading, problems):
    assert usage.judge([usage.Usage(*reading(n)) for n in range(100)])[1] == problems


def test_a_seed_gives_the_same_faults_however_long_the_soak():
    short, long, other = (
        [(fault.start, fault.target, fault.kind) for fault in plan(*arguments)]
        for arguments in ((1, 60), (1, 600), (2, 60))
    )
    assert long[: len(short)] == short != other


def test_alike_packets_at_the_start_of_a_run_are_not_mistaken_for_each_other():
    audit = Audit([Sent(100 + n / 100, 10, digest(FULL_SCALE), 10 * n) for n in range(2)], [])
    audit.take(Gap(topic="ecg.gap", t_us=0, run=1, index=50, missing=None, reason="stopped"))
    signal = {"rate": 1000, "channels": ("II", "III"), "unit": "uV", "scale": 1, "data": FULL_SCALE}
    for index in (0, 10):  # late, so that the first is nearer in time to the second that was sent
        t_us = 100_020_000 + 1000 * index
        audit.take(Samples(topic="ecg.samples", t_us=t_us, run=2, index=index, **signal))
    assert (audit.problems, audit.totals["recorded"]) == ([], 20)
