"""Memory, and the time from the start of the process to the first sample at a client."""

import statistics
import time
from contextlib import ExitStack

from benchmarks.cost import bed_devices
from benchmarks.rig.feeder import playing
from benchmarks.rig.processes import daemon, draining

_SECONDS = 40
_EVERYTHING = """
[sinks.tables]
type = "csv"
directory = "tables"
[sinks.files]
type = "edf"
directory = "edf"
[sinks.lab]
type = "lsl"
"""


def _memory(title: str, config: str, topics: str, target: int) -> None:
    with ExitStack() as stack:
        devices = bed_devices(stack, _SECONDS + 5)
        process = stack.enter_context(daemon(devices, config))
        stack.enter_context(draining([process.connect(topics)]))
        stack.enter_context(playing(list(devices.values())))
        readings = []
        for _ in range(4):
            time.sleep(_SECONDS / 4)
            readings.append(f"{process.memory_mb():.1f}")
    print(f"  {title}: {', '.join(readings)} MB, {_SECONDS // 4} s apart (target {target})")


def _start_up() -> float:
    with ExitStack() as stack:
        devices = bed_devices(stack)
        stack.enter_context(playing(list(devices.values())))
        began = time.perf_counter()
        with stack.enter_context(daemon(devices)).connect("ecg.samples") as client:
            client.recv(1)
        return time.perf_counter() - began


def main() -> None:
    print("Resident memory for one bed, and start-up")
    _memory("acquisition and recording", "", "*.samples", 80)
    _memory("with every topic, csv, edf and lsl", _EVERYTHING, "*", 150)
    seconds = statistics.median(_start_up() for _ in range(5))
    print(f"  start to first ECG sample: {seconds:.2f} s, median of 5 (target 1.5)")
