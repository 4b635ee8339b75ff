"""Peak memory of `emictl export` for one hour of recordings and for many.

    python -m benchmarks.export_memory [--hours 24] [--formats edf wfdb csv jsonl]

Each hour is a file of two-channel ECG at 500 Hz, with a pacer event every second and a marker
and a gap every minute. A day takes some 2 GB in the temporary folder.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from multiprocessing import Process
from pathlib import Path

import numpy as np

from emi_daemon._internal.export import FORMATS
from emi_daemon._internal.recording import RecordingWriter
from emi_daemon.messages import Event, Marker, Message, Samples

RATE, ROWS = 500, 50
START_US = 1_772_375_400_000_000
DRIFT = 50e-6


def hour_of_messages(hour: int) -> Iterator[Message]:
    data = np.random.default_rng(hour).integers(-40, 40, (ROWS, 2))
    signal = {"run": 1, "rate": RATE, "channels": ("II", "III"), "unit": "uV", "scale": 2.63}
    for index in range(hour * 3600 * RATE, (hour + 1) * 3600 * RATE, ROWS):
        t_us = START_US + round(index / RATE * (1 + DRIFT) * 1e6)
        if index % (60 * RATE) == 30 * RATE:
            yield Marker(topic="daemon.marker", t_us=t_us, text=f"marker at {index}")
            continue
        yield Samples(topic="ecg.samples", t_us=t_us, index=index, data=data, **signal)
        if index % RATE == 0:
            yield Event(topic="ecg.event", t_us=t_us, name="pacer", details={})


def measure(recordings: list[Path], format: str, out: Path) -> tuple[float, float]:
    """Peak resident memory in MB, and seconds."""
    emictl = Path(sys.executable).with_name("emictl")
    command = [emictl, "export", *recordings, "--format", format, "--out", out]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status:
        sys.exit(f"the export to {format} failed")
    shutil.rmtree(out)
    return usage.ru_maxrss / 1024, seconds


def record(folder: Path, hours: int) -> None:
    for hour in range(hours):
        with RecordingWriter(folder, bed="bench", subject="S") as writer:
            for message in hour_of_messages(hour):
                writer.write(message)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # A child's peak starts at its parent's, so the parent must stay small.
        recorder = Process(target=record, args=(folder, args.hours))
        recorder.start()
        recorder.join()
        recordings = sorted(folder.glob("*.mcap"))
        print(f"format  1 h (MB)  {len(recordings)} h (MB)  ratio  seconds")
        for format in args.formats:
            short, _ = measure(recordings[:1], format, folder / "out")
            long, seconds = measure(recordings, format, folder / "out")
            print(f"{format:6}  {short:8.1f}  {long:9.1f}  {long / short:5.2f}  {seconds:7.0f}")


if __name__ == "__main__":
    main()
