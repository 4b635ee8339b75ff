"""`emictl decode` to EDF+ against a plain byte-by-byte decoder that writes nothing."""

import binascii
import os
import subprocess
import time
from pathlib import Path

import numpy as np

from benchmarks.rig.feeder import record_tape
from benchmarks.rig.processes import BIN, scratch

_RATE = 500


def _crc_of_byte(byte: int) -> int:
    return binascii.crc_hqx(bytes([byte]), 0)


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def plain_decode(path: Path) -> int:
    """The obvious decoder: a state machine, a table CRC and a loop over values. Counts the rows."""
    rows, packet, escaped = 0, bytearray(), False
    with path.open("rb") as file:
        while chunk := file.read(1 << 16):
            for byte in chunk:
                if byte == 0xFC:
                    packet = bytearray()
                elif byte == 0xFE:
                    escaped = True
                elif byte != 0xFD:
                    packet.append(byte ^ 0x20 if escaped else byte)
                    escaped = False
                else:
                    rows += len(_plain_rows(packet))
    return rows


def _plain_rows(packet: bytearray) -> list[list[int]]:
    crc = 0xFFFF
    for byte in packet[:-2]:
        crc = (crc << 8 & 0xFFFF) ^ _CRC_TABLE[crc >> 8 ^ byte]
    if crc != packet[-2] + 256 * packet[-1]:
        return []
    values, position, end = [], 8, len(packet) - 6
    while position < end:
        first = packet[position]
        high = (first - 256 if first > 127 else first) >> 1
        values.append(high * 256 + packet[position + 1] if first & 1 else high)
        position += 2 if first & 1 else 1
    return [values[start : start + 8] for start in range(0, len(values), 8)]


def _stuff(data: bytes) -> bytes:
    for reserved in (0xFE, 0xFC, 0xFD):
        data = data.replace(bytes([reserved]), bytes([0xFE, reserved ^ 0x20]))
    return data


def write_capture(path: Path, hours: float) -> int:
    """A simulated half minute over and over, with counters that run on. Returns the rows."""
    payloads = []
    for packet in record_tape("emi12", 30, _RATE).packets:
        head, *escaped = packet.data[1:-1].split(b"\xfe")
        body = head + b"".join(bytes([part[0] ^ 0x20]) + part[1:] for part in escaped)
        payloads.append((body[5:-5], packet.rows))
    number = rows = 0
    with path.open("wb") as file:
        while rows < hours * 3600 * _RATE:
            payload, count = payloads[number % len(payloads)]
            number, rows = number + 1, rows + count
            body = bytes([number & 0xFF, 0x24, 0x07, number >> 8 & 0x7F, number >> 15 & 0x7F])
            body += payload + bytes(rows >> shift & 0x7F for shift in (0, 7, 14))
            crc = binascii.crc_hqx(body, 0xFFFF).to_bytes(2, "little")
            file.write(b"\xfc" + _stuff(body + crc) + b"\xfd")
    return rows


def _emictl_decode(capture: Path, out: Path) -> tuple[float, float]:
    """Seconds, start-up included, and peak memory in MB."""
    options = ["--protocol", "emi12", "--rate", str(_RATE), "--format", "edf", "--out", str(out)]
    began = time.perf_counter()
    with subprocess.Popen(
        [BIN / "emictl", "decode", capture, *options], stdout=subprocess.DEVNULL
    ) as process:
        # The child's own peak: its rusage would count the pages of this process before the exec.
        peak, status = 0, Path(f"/proc/{process.pid}/status")
        while os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None:
            if line := status.read_text().partition("VmHWM:")[2]:
                peak = int(line.split()[0])
            time.sleep(0.01)
    assert process.returncode == 0
    return time.perf_counter() - began, peak * 1024 / 1e6


def _race(capture: Path, rows: int) -> tuple[float, float, float]:
    """The seconds of emictl and of the plain decoder, and emictl's memory."""
    with scratch() as out:
        ours, memory = _emictl_decode(capture, out)
        assert sum(path.stat().st_size for path in out.iterdir()) > 16 * rows
    began = time.perf_counter()
    assert plain_decode(capture) == rows
    return ours, time.perf_counter() - began, memory


def main() -> None:
    print(f"Decoding 8 channels at {_RATE} Hz to EDF+ (target: 5x a plain decoder, flat memory)")
    for hours, rounds in ((1, 5), (10, 1)):
        with scratch() as folder:
            rows = write_capture(folder / "capture.bin", hours)
            results = [_race(folder / "capture.bin", rows) for _ in range(rounds)]
        ours, plain, memory = np.median(results, axis=0)
        ratios = ", ".join(f"{each_plain / each:.1f}" for each, each_plain, _ in results)
        print(
            f"  {hours:>2} h: emictl {ours:.2f} s and {memory:.0f} MB, "
            f"plain decoder {plain:.1f} s: {plain / ours:.1f}x (each round: {ratios})"
        )
