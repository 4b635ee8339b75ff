"""Joining the parts of linked results."""

from protocols.intellivue._codes import TICKS_PER_SECOND, ObjectClass
from protocols.intellivue._packets import PollResult

_MAX_PARTS = 64
_MAX_PART_TICKS = 0.8 * TICKS_PER_SECOND  # a full frame at 19200 baud; results are 1 s apart
_STAMPED_WHEN_MEASURED = (ObjectClass.NUMERIC, ObjectClass.WAVE)


class ResultJoiner:
    """Keeps the parts of a result until it ends, or until the next of its kind shows a loss."""

    def __init__(self) -> None:
        self._open: dict[tuple[int, int], list[PollResult]] = {}

    def add(self, part: PollResult) -> list[PollResult]:
        """Return the results that this part completes or cuts short."""
        kind, results = (part.object_class, part.group), []
        parts = self._open.pop(kind, [])
        if parts and not _continues(parts, part):
            results.append(_joined(parts))
            parts = []
        parts.append(part)
        if part.link is None:
            results.append(_joined(parts))
        else:
            self._open[kind] = parts
        if sum(map(len, self._open.values())) > _MAX_PARTS:
            results += self.flush()
        return results

    def flush(self) -> list[PollResult]:
        unfinished, self._open = self._open, {}
        return [_joined(parts) for parts in unfinished.values()]


def _continues(parts: list[PollResult], part: PollResult) -> bool:
    is_same_result = part.invoke_id == parts[0].invoke_id and _is_of_same_time(parts[-1], part)
    return is_same_result and all(part.link != earlier.link for earlier in parts)


def _is_of_same_time(earlier: PollResult, part: PollResult) -> bool:
    """Return whether the time stamps fit one result. Alarms have the time of their sending."""
    ticks = (part.stamp - earlier.stamp) % 2**32
    if part.object_class in _STAMPED_WHEN_MEASURED or not ticks:
        return not ticks
    return part.sequence_number == earlier.sequence_number and ticks < _MAX_PART_TICKS


def _joined(parts: list[PollResult]) -> PollResult:
    result = parts[0]
    linked = sorted((part for part in parts if part.link is not None), key=lambda p: p.link or 0)
    has_every_link = [part.link for part in linked] == list(range(1, len(linked) + 1))
    has_last_link = not linked or linked[-1].is_last_link
    result.is_whole = has_every_link and has_last_link and parts[-1].link is None
    result.objects = [each for part in parts for each in part.objects]
    return result
