"""Packets built from the manuals, apart from both the adapters and their simulators."""

import struct


def crc16(data, crc):
    """CCITT, bit by bit."""
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x1021 if crc & 0x8000 else crc << 1) & 0xFFFF
    return struct.pack("<H", crc)


def emi12(number, command, payload=b""):
    body = struct.pack("<BH", number & 0xFF, command) + payload
    escapes = {0xFC: b"\xfe\xdc", 0xFD: b"\xfe\xdd", 0xFE: b"\xfe\xde"}
    stuffed = (escapes.get(byte, bytes([byte])) for byte in body + crc16(body, 0xFFFF))
    return b"\xfc" + b"".join(stuffed) + b"\xfd"


def emi12_value(value):
    if -64 <= value < 64:
        return struct.pack("b", value * 2)
    high, low = divmod(value, 256)
    return struct.pack("bB", high * 2 + 1, low)


def emi12_ecg(number, counter, rows, monitor=None, errors=0, values=None):
    monitor = monitor or (b"\x67\x7f" if len(rows[0]) == 8 else b"\x67\xc0")
    values = values or b"".join(emi12_value(value) for row in rows for value in row)
    head = bytes([number >> 8 & 0x7F, number >> 15 & 0x7F, 0]) + monitor
    tail = bytes([errors, counter & 0x7F, counter >> 7 & 0x7F, counter >> 14 & 0x7F])
    return emi12(number, 0x0724, head + values + tail)


def csm(timer, status=0, event=(0, 0), indexes=(50, 0, 90), emg=5, eeg=bytes(100), **other):
    body = (
        bytes([other.get("type", 1), 125])
        + struct.pack("<IBBHB", other.get("serial", 2004210001), 2, 7, timer, status)
        + bytes([*event, *indexes, 0, 11, emg, 150, 0xFF, 0x80 | 60, 40, 0xFF, 0xFE, 0xFF, 0x01])
        + eeg
    )
    return b"\xff" + body + crc16(body, other.get("crc_start", 0)) + b"\xfe"


def csm_alarm():
    return csm(0, status=0x02, indexes=(255, 255, 255), emg=255)


def medekg(packet_id, samples=None, heart_rate=60):
    samples = [packet_id % 1000] * 32 if samples is None else samples
    body = struct.pack(f">H{len(samples)}h", packet_id % 65536, *samples)
    body += b"" if heart_rate is None else bytes([heart_rate])
    return bytes([0x69, 0x14, len(body)]) + body
