"""What each device measured and when, read by code that shares nothing with the adapters."""

import re
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from protocols import DeviceModel, Settings
from stress.soak.monitor_packets import IntelliVueReader, S5Reader
from stress.soak.sent import Measured, PacketReader, Sent, digest

Rows = Sequence[Sequence[int]]

EMI12_RATE = 1000


def _emi12(packet: bytes) -> tuple[Rows, int | None]:
    body = re.sub(rb"\xfe(.)", lambda m: bytes([m[1][0] ^ 0x20]), packet[1:-1], flags=re.DOTALL)
    if body[1:3] != b"\x24\x07":
        return [], None
    values, payload = [], iter(body[8:-6])
    for byte in payload:
        high = (byte - 256 if byte > 127 else byte) >> 1
        values.append(high * 256 + next(payload) if byte & 1 else high)
    width = 2 if body[7] & 0x80 else 8
    rows = [values[n : n + width] for n in range(0, len(values), width)]
    counter = body[-5] + (body[-4] << 7) + (body[-3] << 14)
    return rows, (counter - len(rows)) % 2**21


def _csm(packet: bytes) -> tuple[Rows, int | None]:
    return list(struct.iter_unpack("b", packet[28:128])), None


def _medekg(packet: bytes) -> tuple[Rows, int | None]:
    is_data = packet.startswith(b"\x69\x14")
    return list(struct.iter_unpack(">h", packet[5:69])) if is_data else [], None


class _OneSignalReader(PacketReader):
    """With `has_wire_time` a packet is due when its last row has crossed a serial line."""

    def __init__(
        self,
        parse: Callable[[bytes], tuple[Rows, int | None]],
        rate: int,
        settings: Settings,
        has_wire_time: bool = True,
    ) -> None:
        super().__init__(settings)
        self._parse, self._rate, self._has_wire_time = parse, rate, has_wire_time

    def read(self, packet: bytes, due: float) -> Iterator[Measured]:
        rows, position = self._parse(packet)
        if rows:
            wire = self.settings.wire_seconds(len(packet)) if self._has_wire_time else 0
            first = due - wire - (len(rows) - 1) / self._rate
            yield Measured("", first, self._rate, rows, position)


_READERS: dict[str, Callable[[Settings], PacketReader]] = {
    "emi12": partial(_OneSignalReader, _emi12, EMI12_RATE),
    "csm": partial(_OneSignalReader, _csm, 100),
    "medekg": partial(_OneSignalReader, _medekg, 500, has_wire_time=False),  # over USB
    "ge-s5": S5Reader,
    "intellivue": IntelliVueReader,
}


class ObservedModel(DeviceModel):
    """Runs a device model on a drifting clock, and adds its samples to `sent`, by signal.

    The model is woken at each of its deadlines in turn, so a packet's time is the one on the
    device's schedule, however late the simulator gets to send it.
    """

    def __init__(
        self, model: DeviceModel, protocol: str, settings: Settings, drift_ppm: float
    ) -> None:
        self._model, self._reader = model, _READERS[protocol](settings)
        self.sent: dict[str, list[Sent]] = {name: [] for name in self._reader.signals}
        self._speed = 1 + drift_ppm / 1e6
        self._unix_offset = time.time() - time.monotonic()
        self._due: list[bytes] = []

    def power_on(self, now: float) -> None:
        self._reader.power_on(now * self._speed)
        self._model.power_on(now * self._speed)
        self._catch_up(now)

    def receive(self, data: bytes, now: float) -> None:
        self._catch_up(now)
        self._reader.receive(data, now * self._speed)
        self._model.receive(data, now * self._speed)
        self._catch_up(now)

    def wake(self, now: float) -> list[bytes]:
        self._catch_up(now)
        packets, self._due = self._due, []
        return packets

    def _catch_up(self, now: float) -> None:
        while (due := self._model.deadline) is not None and due <= now * self._speed:
            for packet in self._model.wake(due):
                self._note(packet, due)
                self._due.append(packet)
        self.deadline = None if due is None else due / self._speed

    def _note(self, packet: bytes, due: float) -> None:
        for signal, first, rate, rows, position in self._reader.read(packet, due):
            unix_time, period = first / self._speed + self._unix_offset, 1 / rate / self._speed
            self.sent[signal].append(Sent(unix_time, period, digest(rows), position))
