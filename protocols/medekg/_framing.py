"""Finding packets in a stream that has no checksum and no delimiter."""

import re
from collections import Counter

from protocols.medekg._packets import (
    ID_RANGE,
    IND,
    NEW_DATA_READY,
    Confirmation,
    Error,
    Packet,
    parse_indication,
)

_CONFIRMATION = rb"\x43\x12\x01[\x00-\x02]|\x43\x13\x00"
_HEADER = re.compile(rb"\x69\x14[\x04-\xff]..|" + _CONFIRMATION, re.DOTALL)
_LONGEST_HEADER = 5
_PARTIAL_HEADER = re.compile(rb"(\x69(\x14([\x04-\xff].?)?)?|\x43(\x12\x01?|\x13)?)?\Z", re.DOTALL)
_NEAR = 64  # packets: a loss of up to this many needs no further proof


class Framer:
    """Believes a data packet only once what follows it looks like a header.

    A packet that lost a byte swallows the start of the next, so that test fails. A damaged ID
    does not fit between its neighbours. Every byte ends up in a packet or in `discarded_bytes`.
    """

    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._buffer = b""
        self._in_sync = True
        self._last_id: int | None = None
        self._last_arrival: float | None = None
        self._complete_since: float | None = None  # of the packet that waits for its successor

    def feed(self, data: bytes, now: float | None) -> list[Packet]:
        self._buffer += data
        self._last_arrival = now
        return self._scan(final=False)

    def flush(self) -> list[Packet]:
        """No more bytes are coming, so judge on what there is."""
        return self._scan(final=True)

    def _scan(self, final: bool) -> list[Packet]:
        buffer, position = self._buffer, 0
        packets: list[Packet] = []
        while header := _HEADER.search(buffer, position):
            position = self._discard(position, header.start())
            if buffer[position] != IND:
                error = Error(header[0][-1])
                packets.append(Confirmation(header[0][1], error, self._in_sync))
                end = header.end()
            else:
                end = position + 3 + buffer[position + 2]
                if end <= len(buffer) and self._complete_since is None:
                    self._complete_since = self._last_arrival
                is_good = self._judge(position, end, final)
                if is_good is None:
                    break
                if not is_good:
                    self._counters["bad_frames"] += 1
                    position = self._discard(position, position + 1)
                    continue
                packet = parse_indication(buffer[position:end], self._in_sync, self._complete_since)
                packets.append(packet)
                self._last_id = packet.packet_id
            position, self._in_sync, self._complete_since = end, True, None
        else:
            keep = 0 if final else _LONGEST_HEADER - 1
            position = self._discard(position, max(position, len(buffer) - keep))
        self._buffer = buffer[position:]
        self._counters["frames"] += len(packets)
        return packets

    def _discard(self, start: int, end: int) -> int:
        if end > start:
            self._counters["discarded_bytes"] += end - start
            self._in_sync, self._complete_since = False, None
        return end

    def _judge(self, start: int, end: int, final: bool) -> bool | None:
        """Whether the bytes from `start` to `end` are a packet. None if it is too early to say."""
        buffer = self._buffer
        if end > len(buffer):
            return False if final else None
        packet_id = int.from_bytes(buffer[start + 3 : start + 5], "big")
        is_near = self._last_id is None or _step(self._last_id, packet_id) <= _NEAR
        after = _HEADER.match(buffer, end)
        if not after:
            if not _PARTIAL_HEADER.match(buffer, end):
                return False
            return is_near if final else None
        if buffer[end] != IND:
            swallowed_header = buffer[end - 2 : end] == bytes([IND, NEW_DATA_READY])
            return is_near and not swallowed_header
        if self._last_id is not None and _step(self._last_id, packet_id) == 1:
            return True
        step_to_next = _step(packet_id, int.from_bytes(after[0][3:5], "big"))
        return step_to_next <= (_NEAR if is_near else 1)


def _step(earlier: int, later: int) -> int:
    """From 1 for the next ID to the whole range for the same one."""
    return (later - earlier - 1) % ID_RANGE + 1
