"""The daemon's bus, on which a change of session takes its place among the samples by time."""

import asyncio
from contextlib import suppress

from msgspec.structs import replace

from emi_daemon._internal.bus import Bus
from emi_daemon._internal.common.topics import signal_name
from emi_daemon._internal.timing.session_cut import (
    MAY_HOLD_SAMPLES,
    SESSION_ENDED,
    SessionCut,
    split_gap,
    without_late_rows,
)
from emi_daemon.messages import DAEMON, Event, Gap, Message, Samples, Session, Status, Values
from protocols import State

_PACKET_SECONDS = 1.5  # a device that is about to stream has sent its first packet by then
_STALL_SECONDS = 3.5  # one that streams and sends nothing has been declared silent by then
_MAX_AHEAD_US = 1_000_000  # more is a wrong rate, and must not move the other devices' cut


class SessionBus(Bus):
    """Subscribers get a `Session` after all that was measured before it, and before the rest."""

    def __init__(self) -> None:
        super().__init__()
        self._cut: SessionCut | None = None
        self._is_cut_complete = asyncio.Event()
        self._is_holding_nothing = asyncio.Event()
        self._is_holding_nothing.set()
        self._since_us = 0
        self.last_subject_until_us = 0
        """When the last subject before this session ended."""
        self._last_samples: dict[str, Samples] = {}  # of each signal
        self._running_signals: set[str] = set()
        self._leading_gaps: dict[str, list[Gap]] = {}
        self._heard: set[str] = set()
        self._heard_earlier: frozenset[str] = frozenset()

    def publish(self, message: Message) -> None:
        if type(message) is Gap:
            self._publish_gap(message)
            return
        if type(message) is Samples and message.topic.endswith(".samples"):
            signal = signal_name(message)
            self._last_samples[signal] = message
            self._running_signals.add(signal)
            for gap in self._leading_gaps.pop(signal, ()):
                for piece in self._split_at_change(gap, message.rate):
                    if piece.t_us >= self._since_us:  # the earlier session never had this run
                        self._pass_cut(piece)
        self._pass_cut(message)

    async def change_session(self, session: Session) -> None:
        """Publish `session` once the packets that were filling at its time have arrived.

        Later messages wait meanwhile. Calls must not overlap.
        """
        session = replace(session, t_us=self._after_published_rows(session.t_us))
        ending = next(m for m in self.retained([f"{DAEMON}.session"]) if isinstance(m, Session))
        details = {"session_id": ending.session_id}
        self.publish(
            Event(topic=f"{DAEMON}.event", t_us=session.t_us, name=SESSION_ENDED, details=details)
        )
        devices = self._devices_in(*MAY_HOLD_SAMPLES)
        cut = self._cut = SessionCut(session.t_us, devices, self._running_signals)
        self._is_cut_complete.clear()
        self._is_holding_nothing.clear()
        try:
            await self._wait_for(cut, _PACKET_SECONDS)
            cut.awaiting -= self._devices_in(State.CONNECTING)
            await self._wait_for(cut, _STALL_SECONDS - _PACKET_SECONDS)
        finally:
            self._cut, self._since_us = None, session.t_us
            if ending.subject not in (None, session.subject):
                self.last_subject_until_us = session.t_us
            self._heard_earlier = frozenset(self._heard)
            for message in (session, *cut.held):
                self._publish_in_session(message)
            self._is_holding_nothing.set()

    async def wait_until_delivered(self) -> None:
        """Return when no change of session holds back what has been published so far."""
        await self._is_holding_nothing.wait()

    def _after_published_rows(self, t_us: int) -> int:
        """Times can be ahead of the clock after a late start, and sessions must not overlap."""
        ends_us = (int(each.times_us()[-1]) + 1 for each in self._last_samples.values())
        return max([t_us, *(end_us for end_us in ends_us if end_us - t_us < _MAX_AHEAD_US)])

    async def _wait_for(self, cut: SessionCut, seconds: float) -> None:
        if cut.awaiting:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._is_cut_complete.wait(), seconds)

    def _devices_in(self, *states: State) -> set[str]:
        statuses = self.retained(["*.status"])
        return {m.device for m in statuses if isinstance(m, Status) and m.state in states}

    def _publish_gap(self, gap: Gap) -> None:
        """Give each session its own rows of a gap. One that begins a run waits for the rate."""
        signal = signal_name(gap)
        last = self._last_samples.get(signal)
        if gap.missing is None:
            self._running_signals.discard(signal)
            pieces = [*self._leading_gaps.pop(signal, ()), gap]
        elif last and last.run == gap.run:
            pieces = self._split_at_change(gap, last.rate)
        else:  # the timeline sends the run's first samples or its end right after it
            self._leading_gaps.setdefault(signal, []).append(gap)
            pieces = []
        for piece in pieces:
            self._pass_cut(piece)

    def _split_at_change(self, gap: Gap, rate: float) -> list[Gap]:
        pieces = split_gap(gap, rate, self._since_us)
        if self._cut:
            pieces[-1:] = split_gap(pieces[-1], rate, self._cut.t_us)
        return pieces

    def _pass_cut(self, message: Message) -> None:
        if cut := self._cut:
            if earlier := cut.take(message):
                self._publish_in_session(earlier)
            if not cut.awaiting:
                self._is_cut_complete.set()
        else:
            self._publish_in_session(message)

    def _publish_in_session(self, message: Message) -> None:
        # A device's first rows may reach back into time with no subject, but into nobody else's.
        was_heard = message.device in self._heard_earlier
        since_us = self._since_us if was_heard else self.last_subject_until_us
        if message.t_us < since_us:
            for each in without_late_rows(message, since_us):
                super().publish(each)
            return
        if type(message) in (Samples, Values):
            self._heard.add(message.device)
        super().publish(message)
