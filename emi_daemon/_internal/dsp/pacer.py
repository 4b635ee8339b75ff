"""Erasing the pacer spikes that a device has flagged, so that only the heart's answer is left."""

from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emi_daemon._internal.dsp.recent_rows import RecentRows
from emi_daemon.messages import Event, Message

_SPIKE_S = 0.012  # the widest spike, after the device's filters
_SETTLING_S = 0.02  # from the top of a spike until the amplifier has recovered
_LONGEST_TAIL_S = 0.09
_DECAY = 0.9  # a tail's slope falls at least to this share in `_SPIKE_S`
_SPIKE_SHARE = 0.5  # of the swing around it. The tip of a QRS complex has less
_SPIKES_PER_FLAG = 2  # for the atrium and the ventricle
_SECOND_SPIKE = 0.05  # of the first, at least
_OVER_NOISE = 5.0  # times the usual distance from the running median
_PACED_FOR_S = 30.0
_REVISABLE_S = 0.18  # the detector has decided nothing about samples as new as this
_LONGEST_FLAG_S = 2.0


def is_pacer_flag(message: Message) -> bool:
    return isinstance(message, Event) and message.name == "pacer"


class SpikeEraser:
    """A flag names the rows of a whole packet, and comes after them. This finds the spike."""

    def __init__(self, rows: RecentRows, rate: float, channels: list[int]) -> None:
        self._rows, self._rate, self._channels = rows, rate, channels
        self._width = max(1, round(_SPIKE_S * rate))
        self._settling = round(_SETTLING_S * rate)
        self._longest_tail = round(_LONGEST_TAIL_S * rate)
        self._flags: deque[range] = deque(maxlen=256)
        self._paced_until = -1.0

    @property
    def has_flags(self) -> bool:
        """Whether any flagged spike is still to be erased."""
        return bool(self._flags)

    def flag(self, index: int, count: int) -> None:
        self._flags.append(range(index, index + min(count, round(_LONGEST_FLAG_S * self._rate))))
        self._paced_until = index + _PACED_FOR_S * self._rate

    def searchable_until(self, newest: int) -> int:
        """Return how far beats may be searched while rows from `newest` on may yet be flagged."""
        if newest > self._paced_until:
            return self._rows.end
        newest = max(newest, self._rows.end - round(_LONGEST_FLAG_S * self._rate))
        return min(self._rows.end, newest + round(_REVISABLE_S * self._rate))

    def erase(self, *, is_last: bool = False) -> int | None:
        """Erase the spikes whose rows have arrived, and return the first index that changed."""
        erased = []
        ready = self._rows.end - (0 if is_last else self._width + self._longest_tail)
        for flag in [flag for flag in self._flags if flag.stop <= ready]:
            self._flags.remove(flag)
            for top in self._spikes(flag):
                erased.append(top - self._width + 1)
                self._rows.erase(erased[-1], self._end_of_tail(top))
        return min(erased, default=None)

    def _end_of_tail(self, top: int) -> int:
        """Return where the signal stops decaying as a capacitor does. A QRS complex ends that."""
        start, step = top + self._settling, self._width
        rows = self._rows.read(start, top + self._longest_tail)[::step, self._channels]
        slopes = np.diff(rows, axis=0)
        along_first = slopes @ slopes[0]
        is_decaying = (along_first[1:] > 0) & (along_first[1:] < _DECAY * along_first[:-1])
        steps = int(is_decaying.cumprod().sum())
        return start + (steps + 1) * step if steps > 1 else start

    def _spikes(self, flag: range) -> list[int]:
        """Return the tops of what is too narrow to come from a heart."""
        width = self._width
        start = flag.start - width  # the device's filters can move a spike out of its packet
        rows = self._rows.read(start - width, flag.stop + 2 * width)[:, self._channels]
        windows = np.sort(sliding_window_view(rows, 2 * width + 1, axis=0))
        excess = np.abs(rows[width:-width] - windows[..., width])
        is_narrow = excess > _SPIKE_SHARE * (windows[..., -1] - windows[..., 0])
        heights = np.where(is_narrow, excess, 0).max(axis=1)
        least = _OVER_NOISE * np.median(np.nan_to_num(excess).max(axis=1))
        tops: list[int] = []
        while len(tops) < _SPIKES_PER_FLAG and heights[top := int(heights.argmax())] > least:
            tops.append(start + top)
            least = max(least, heights[top] * _SECOND_SPIKE)
            heights[max(0, top - width) : top + self._settling] = 0
        return tops
