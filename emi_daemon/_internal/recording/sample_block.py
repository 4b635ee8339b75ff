"""Many samples messages as one."""

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from emi_daemon.messages import Samples


class SampleBlock(Samples, frozen=True, kw_only=True):
    """Messages of one topic that follow one another. It keeps the time of each.

    Its counts may be integers as narrow as 16 bits, so widen them before any arithmetic.
    """

    packet_rows: np.ndarray
    """How many rows each message had."""
    packet_t_us: np.ndarray

    def times_us(self) -> NDArray[np.int64]:
        rows = self.packet_rows
        row_in_packet = np.arange(len(self.data)) - np.repeat(rows.cumsum() - rows, rows)
        offsets_us = np.rint(row_in_packet * (1e6 / self.rate)).astype(np.int64)
        return np.asarray(np.repeat(self.packet_t_us, rows) + offsets_us)


def packets_in(samples: Samples) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the time and the number of rows of each message in a block, or of a lone one."""
    if isinstance(samples, SampleBlock):
        return samples.packet_t_us, samples.packet_rows
    return np.array([samples.t_us], np.int64), np.array([len(samples.data)], np.int64)


def last_packet(samples: Samples) -> tuple[int, int]:
    """Return the time and the number of rows of a block's last message, or of a lone one."""
    if isinstance(samples, SampleBlock):
        return int(samples.packet_t_us[-1]), int(samples.packet_rows[-1])
    return samples.t_us, len(samples.data)


def packets_of(block: SampleBlock, first: int, stop: int) -> SampleBlock:
    """Return a block's messages from `first` to `stop`, at least one."""
    skipped, rows = int(block.packet_rows[:first].sum()), block.packet_rows[first:stop]
    return replace(
        block,
        t_us=int(block.packet_t_us[first]),
        index=block.index + skipped,
        data=block.data[skipped : skipped + rows.sum()],
        packet_rows=rows,
        packet_t_us=block.packet_t_us[first:stop],
    )
