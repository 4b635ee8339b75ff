"""Start and end flags, octet stuffing and the CRC (manual 5.2 and 5.3)."""

from binascii import crc_hqx
from collections import Counter

START_FLAG = b"\xfc"
END_FLAG = b"\xfd"
ESCAPE_FLAG = b"\xfe"

CRC_START = 0xFFFF
_MIN_BODY = 3  # packet number and command
MAX_STUFFED = 1024  # twice the longest packet with every byte stuffed


def frame(body: bytes) -> bytes:
    """A packet number, command and payload as they go on the line."""
    stuffed = (
        (body + crc_hqx(body, CRC_START).to_bytes(2, "little"))
        .replace(ESCAPE_FLAG, b"\xfe\xde")  # first, or it would hit the escapes of the others
        .replace(START_FLAG, b"\xfe\xdc")
        .replace(END_FLAG, b"\xfe\xdd")
    )
    return START_FLAG + stuffed + END_FLAG


def _unstuff(stuffed: bytes) -> bytes:
    return (
        stuffed.replace(b"\xfe\xdc", START_FLAG)
        .replace(b"\xfe\xdd", END_FLAG)
        .replace(b"\xfe\xde", ESCAPE_FLAG)  # last, or its result could begin another escape
    )


class Framer:
    """Every byte ends up in a good frame or in `discarded_bytes`."""

    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._unfinished = b""

    def feed(self, data: bytes) -> list[tuple[bytes, int]]:
        """The body of each good frame, and the frame's length on the line."""
        data = self._unfinished + data
        pieces = data.split(START_FLAG)[1:]
        is_open = pieces and len(pieces[-1]) <= MAX_STUFFED and END_FLAG[0] not in pieces[-1]
        self._unfinished = START_FLAG + pieces.pop() if is_open else b""

        frames = []
        discarded = len(data) - len(self._unfinished)
        for piece in pieces:
            stuffed, end, _ = piece.partition(END_FLAG)
            if not end or len(stuffed) > MAX_STUFFED:
                continue
            packet = _unstuff(stuffed) if ESCAPE_FLAG[0] in stuffed else stuffed
            body = packet[:-2]
            if len(body) >= _MIN_BODY and crc_hqx(body, CRC_START) == packet[-2] | packet[-1] << 8:
                frames.append((body, len(stuffed) + 2))
                discarded -= len(stuffed) + 2
            else:
                self._counters["bad_frames"] += 1
        self._counters["frames"] += len(frames)
        if discarded:
            self._counters["discarded_bytes"] += discarded
        return frames

    def flush(self) -> None:
        self._counters["discarded_bytes"] += len(self._unfinished)
        self._unfinished = b""
