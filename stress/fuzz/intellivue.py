"""The IntelliVue adapter under changed messages with a good FCS, among commands and noise.

Its messages nest too deeply for a fuzzer to invent, so each piece patches one of the simulator's.
"""

from functools import cache

from emi_daemon._internal.contract.bench import Bench
from protocols.intellivue import ADAPTER
from protocols.intellivue._model_wire import ABORT, REFUSE, RELEASE_RESPONSE, framed, unframed
from stress.fuzz.monitors import Monitor
from stress.fuzz.pieces import Piece

_WAVES = ["ecg", "co2"]


@cache
def _originals() -> list[bytes]:
    bench = Bench(ADAPTER, quirks=["alarms", "leads-off"], waves=_WAVES).command().run(7.5)
    return [*unframed(b"".join(bench.packets)), ABORT, REFUSE, RELEASE_RESPONSE]


def _as_bytes(piece: Piece) -> bytes:
    """The payload picks a message, and goes on with patches of a position and a byte."""
    if piece.kind % 2 == 0 or not piece.payload:
        return piece.payload * (piece.option + 1)
    message = bytearray(_originals()[piece.payload[0] % len(_originals())])
    for n in range(1, len(piece.payload) - 2, 3):
        position = int.from_bytes(piece.payload[n : n + 2], "big")
        message[position % len(message)] = piece.payload[n + 2]
    return framed(bytes(message))


MONITOR = Monitor(
    adapter=ADAPTER,
    as_bytes=_as_bytes,
    max_held_bytes=1_000_000,  # samples wait for their context
    settings={"waves": _WAVES},
    has_all_signals=lambda signals: {signal.unit for signal in signals} >= {"mV", "mmHg"},
    recovery_seconds=20,
    max_decoded_pieces=40,
)

SEEDS = [
    b"\x48\0" + b"".join(bytes([0x10, 4, n, 0, 0, 0xE1]) for n in range(first, first + 16))
    for first in (0, 16, 56)
]
"""Parts of the conversation, each message with one patch, after the host has run a while."""
