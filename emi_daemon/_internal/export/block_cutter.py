"""One signal's samples in blocks that do not depend on how they were stored or read."""

from collections.abc import Iterator

from emi_daemon._internal.recording import SampleBlock, follows, packets_of
from emi_daemon._internal.recording.blocks import join
from emi_daemon.messages import Samples

BLOCK_ROWS = 8192


class BlockCutter:
    """Ends a block with the packet that completes `BLOCK_ROWS`, or with the first after a break.

    The cuts show in the files: the clock is checked there, and beats are timed from there.
    """

    def __init__(self) -> None:
        self._held: list[SampleBlock] = []
        self._rows = 0
        self._last: Samples | None = None

    def add(self, samples: Samples) -> Iterator[SampleBlock]:
        if not len(samples.data):
            return
        is_break = not (self._last and follows(self._last, samples))
        if is_break:
            yield from self.flush()
        self._last, block = samples, join([samples])
        ends, first, wanted = block.packet_rows.cumsum(), 0, 1 if is_break else BLOCK_ROWS
        while first < len(ends):
            start = int(ends[first - 1]) if first else 0
            stop = int(ends.searchsorted(start + wanted - self._rows)) + 1
            self._held.append(packets_of(block, first, stop))
            self._rows += len(self._held[-1].data)
            if self._rows >= wanted:
                yield from self.flush()
            first, wanted = stop, BLOCK_ROWS

    def flush(self) -> Iterator[SampleBlock]:
        held, self._held, self._rows = self._held, [], 0
        if held:
            yield join(held)
