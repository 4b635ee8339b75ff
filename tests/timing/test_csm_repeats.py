"""What `docs/csm.md` says of a repeated blank frame that is mistaken for data."""

import pytest

from emi_daemon._internal.contract.bench import Bench
from emi_daemon._internal.timing.timeline import Timeline
from emi_daemon.messages import Event, Gap, Samples
from protocols.csm import ADAPTER

LAST_BLANK = 20  # the simulator's third alarm


@pytest.mark.parametrize(
    ("delay", "is_next_lost", "extra_rows", "is_ahead"),
    [(0.5, False, 0, False), (1, True, 0, False), (0.75, True, 0, True), (0.99, False, 100, True)],
)
def test_a_late_repeat_of_a_blank_frame(delay, is_next_lost, extra_rows, is_ahead):
    frames = Bench(ADAPTER, ["electrode-alarm"]).command().run(40).packets
    arrivals = dict(enumerate(frames))
    if is_next_lost:
        del arrivals[LAST_BLANK + 1]
    arrivals[LAST_BLANK + delay] = frames[LAST_BLANK]
    decoder = ADAPTER.connect(ADAPTER.settings()).decoder
    timeline, messages = Timeline("csm", lambda seconds: round(seconds * 1e6)), []
    for second, frame in sorted(arrivals.items()):
        messages += timeline.convert(decoder.feed(frame, 10 + second), 10 + second)
    rows = sum(len(message.data) for message in messages if isinstance(message, Samples))
    assert rows == 100 * len(frames) + extra_rows
    assert not [message for message in messages if isinstance(message, Gap)]
    assert any(isinstance(m, Event) and m.name == "time_ahead" for m in messages) == is_ahead
