"""Counting lost results by the numbers that the monitor gives those of each extended poll."""

from protocols import Event
from protocols.intellivue._codes import ObjectClass
from protocols.intellivue._packets import PollResult

_EVENTS = {ObjectClass.NUMERIC: "values_lost", ObjectClass.ALERT_MONITOR: "alarms_lost"}
_MAX_POLLS = 16
_NUMBERS = 2**16


class ResultSequence:
    """Follows one association's results of numerics and alarms. Waves have time stamps instead."""

    def __init__(self) -> None:
        self._last: dict[tuple[int, ...], int] = {}  # by poll; the latest comes last
        self._followed_from_start: set[ObjectClass] = set()

    def losses_before(self, result: PollResult) -> list[Event]:
        """Return an event if results before this one are missing, or a part of it is."""
        kind, number = result.object_class, result.sequence_number
        if number is None or kind not in _EVENTS:
            return []
        poll = kind, result.group, result.poll_number
        last = self._last.pop(poll, None)
        lost: int | None = int(not result.is_whole)
        if number == 0:
            self._followed_from_start.add(kind)
        elif last is None:
            # Result 0 only repeats the latest values. Nothing tells how the poll before ended.
            lost = None if number > 1 and kind in self._followed_from_start else lost
        elif (skipped := (number - last - 1) % _NUMBERS) < _NUMBERS // 2:
            lost = skipped + (not result.is_whole)
        else:  # it came late
            number = last
        self._last[poll] = number
        if len(self._last) > _MAX_POLLS:
            del self._last[next(iter(self._last))]
        return [] if lost == 0 else [Event(_EVENTS[kind], {"records": lost})]
