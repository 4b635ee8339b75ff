import random
import shutil
import subprocess
import textwrap

import pytest

from emi_daemon._internal.capture import detect_form, read_capture
from tests.support.data import capture, real_data

DATA = random.Random(1).randbytes(100_000)  # as hex, several times the reader's chunk
ROWS = [DATA[start : start + 16] for start in range(0, len(DATA), 16)]
SPACED = "\n".join(row.hex(" ") for row in ROWS)
PUTTY = "=~=~=~=~=~=~=~=~=~=~=~= PuTTY log 2024.03.01 12:00:00 =~=~=~=~=~=~=~=~=~=~=~=\n"

LOGS = {
    "lower case": SPACED,
    "upper case and CRLF": SPACED.upper().replace("\n", "\r\n"),
    "CR": SPACED.replace("\n", "\r"),
    "tabs": SPACED.replace(" ", "\t"),
    "commas": SPACED.replace(" ", ","),
    "semicolons and quotes": "\n".join(";".join(f'"{b:02x}"' for b in row) for row in ROWS),
    "colons": SPACED.replace(" ", ":"),
    "no separators": SPACED.replace(" ", ""),
    "one line": DATA.hex(" "),
    "one word": DATA.hex(),
    "one byte a line": DATA.hex("\n"),
    "wrapped inside bytes": "\n".join(textwrap.wrap(DATA.hex(), 79)),
    "prefixes": ", ".join(f"0x{byte:02X}" for byte in DATA),
    "prefixes alone": "".join(f"0X{byte:02X}" for byte in DATA),
    "prefixes alone after a title": "Log\n " + "".join(f"0x{byte:02X}" for byte in DATA),
    "no leading zeros": " ".join(f"{byte:x}" for byte in DATA),
    "colours": "\n".join(f"\x1b[1;32m{row.hex(' ')}\x1b[0m" for row in ROWS),
    "padded with NULs": SPACED + "\0" * 4000,
    "title": PUTTY + SPACED,
    "title of hex words": "Bed 12, face 3 of 4\n\n" + SPACED,
    "time stamps": "\n".join(f"[12:00:01.123] RX: {row.hex(' ')}" for row in ROWS),
    "bare time stamps": "\n".join(f"12:00:01.123 -> {row.hex(' ')}" for row in ROWS),
    "hexdump": "\n".join(f"{16 * n:08x}  {r.hex(' ')}  |ab 12 ...|" for n, r in enumerate(ROWS)),
    "hexdump with its length": "".join(f"{16 * n:08x}  {r.hex(' ')}\n" for n, r in enumerate(ROWS))
    + f"{sum(map(len, ROWS)):08x}\n",
    "xxd": "\n".join(f"{16 * n:08x}: {r.hex(' ', 2)}  ab 12 ..." for n, r in enumerate(ROWS)),
}


def read(tmp_path, content, **options):
    path = tmp_path / "capture"
    path.write_bytes(content)
    return b"".join(read_capture(path, **options))


@pytest.mark.parametrize("style", LOGS)
def test_hex_log_styles(tmp_path, style):
    assert read(tmp_path, LOGS[style].encode()) == DATA


@pytest.mark.parametrize("width", [79, 80])
@pytest.mark.parametrize("byte", ["{:02x} ", "0x{:02X}, ", "0x{:02x}"])
def test_hard_wrapped_inside_separated_bytes(tmp_path, byte, width):
    text = "".join(map(byte.format, DATA[:2000]))
    lines = [text[start : start + width].rstrip() for start in range(0, len(text), width)]
    assert read(tmp_path, "\r\n".join(["My log", *lines]).encode()) == DATA[:2000]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert read(tmp_path, f"Gerät 1\r\n{SPACED}".encode(encoding)) == DATA


@pytest.mark.parametrize("start", [b"", b"\xfe\xff\x01", b"\xff\xfe", b"FC 52 ", b"\0\1" * 300])
def test_binary_is_left_alone_however_it_begins(tmp_path, start):
    assert read(tmp_path, start + DATA) == start + DATA


def test_a_protocol_in_plain_text_is_not_taken_for_hex(tmp_path):
    lines = b"SpO2=98 HR=61\r\n" * 100
    assert read(tmp_path, lines) == lines


def test_empty_file(tmp_path):
    assert read(tmp_path, b"") == b""


def test_cut_inside_the_first_and_last_byte(tmp_path):
    assert read(tmp_path, SPACED.replace(" ", "")[1:-1].encode()) == DATA[1:-1]
    assert read(tmp_path, DATA.hex()[1:-1].encode(), form="shifted-hex") == DATA[1:-1]
    assert DATA[1:-1] in read(tmp_path, SPACED[1:-1].encode())


def test_a_mangled_byte_costs_only_itself(tmp_path):
    log = f"{DATA[:50].hex(' ')} ?? {DATA[51:].hex(' ')}"
    assert read(tmp_path, log.encode()) == DATA[:50] + DATA[51:]


def test_lines_of_text_and_progress_are_told(tmp_path):
    lines, progress = [], []
    log = f"{PUTTY}{SPACED}\nport closed\n".encode()
    read(tmp_path, log, on_text=lines.append, on_progress=progress.append)
    assert lines == [1, len(ROWS) + 2]
    assert progress[0] < progress[-1] == len(log)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("emi12-500hz-limb-leads.bin", "binary"),
        ("emi12-100hz-12lead.txt", "hex"),
        ("csm-frames.txt", "hex"),
    ],
)
def test_real_captures(name, form):
    path = real_data(f"captures/{name}")
    assert detect_form(path) == form
    assert b"".join(read_capture(path)) == capture(name)


@pytest.mark.parametrize("length", [33, 34, 48])
@pytest.mark.parametrize("program", ["od -Ax -tx1 -v", "hexdump -C -v", "xxd"])
def test_a_dump_gives_its_bytes_and_none_of_its_offsets(tmp_path, program, length):
    if not shutil.which(program.split()[0]):
        pytest.skip(f"no {program}")
    data = bytes(range(200, 200 + length))
    dump = subprocess.run(program.split(), input=data, capture_output=True, check=True).stdout
    assert read(tmp_path, dump) == data
