"""Dividing messages between two sessions, without a daemon."""

import numpy as np
import pytest
from msgspec.structs import replace

import protocols
from emi_daemon._internal.timing.session_cut import SessionCut, without_late_rows
from emi_daemon._internal.timing.timeline import Timeline
from emi_daemon.messages import Gap
from tests.recording.examples import T0, marker, samples, status

CUT_US = T0 + 50_000  # in the middle of packet 2


@pytest.mark.parametrize(
    ("state", "is_awaited"),
    [("stopped", False), ("disconnected", False), ("silent", False), ("stopping", True)],
)
def test_a_cut_waits_only_for_a_device_that_may_still_send_earlier_rows(state, is_awaited):
    cut = SessionCut(CUT_US, ["ecg"], ["ecg"])
    told = replace(status(), t_us=CUT_US + 1, state=state)
    assert (cut.take(told), cut.held, bool(cut.awaiting)) == (told, [], is_awaited)


def test_only_rows_from_before_a_session_are_kept_out_of_it():
    for message in (samples(3), marker("typed early", T0)):
        (kept,) = without_late_rows(message, CUT_US)
        assert kept is message
    gap, rest = without_late_rows(samples(2), CUT_US)
    assert (gap.t_us, gap.index, gap.missing, gap.reason) == (CUT_US, 20, 5, "session")
    assert (rest.t_us, rest.index, rest.data.tolist()) == (CUT_US, 25, samples(2).data[5:].tolist())


def test_an_empty_block_from_an_adapter_begins_no_run_and_hides_no_loss():
    signal = protocols.Signal(100, ("x",), "uV", 1.0)
    blocks = [
        protocols.Samples(signal, index, np.zeros((rows, 1), np.int16), None)
        for index, rows in ((0, 0), (0, 10), (30, 0), (30, 10))
    ]
    first, gap, second = Timeline("d", lambda seconds: round(seconds * 1e6)).convert(blocks, None)
    assert isinstance(gap, Gap)
    assert (first.index, gap.index, gap.missing, second.index) == (0, 10, 20, 30)
