"""A ward on a three-node NATS cluster whose stream leader is killed, and the bytes a bed stores.

One real daemon first records simulated devices and forwards them, which gives the bytes. Each of
the beds then replays that recording's 12-lead ECG and CSM, in real time, into an mcap sink and a
nats sink of its own. They share one process: fifty daemons would need more than a small machine.
At the end `emictl ward` collects the stream, and every bed's copy is compared with its recording.

    python -m benchmarks.ward [--beds 50] [--seconds 30]
"""

import argparse
import asyncio
import hashlib
import io
import os
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import redirect_stdout
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import uvloop
from msgspec.structs import replace
from nats.js import JetStreamContext
from numpy.typing import NDArray

from emi_daemon._internal.bus import Bus
from emi_daemon._internal.recording import find_recordings, read
from emi_daemon._internal.sinks.mcap import McapSettings, McapSink
from emi_daemon._internal.sinks.nats import NatsSink
from emi_daemon.messages import Beat, Message, Samples, Values, encode
from emi_daemon.sinks import SinkContext
from tests.support.bed import emictl
from tests.support.broker import Broker, cluster
from tests.support.fixtures import open_bed

Rates = dict[str, NDArray[np.float64]]

DEVICES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "ecg": ("EMI12, 12 leads, 500 Hz", "emi12", {"rate": 500, "leads": 12}),
    "fast": ("EMI12, 12 leads, 1000 Hz", "emi12", {"rate": 1000, "leads": 12}),
    "limb": ("EMI12, 3 leads, 500 Hz", "emi12", {"rate": 500, "leads": 3}),
    "csm": ("CSM", "csm", {}),
    "ekg": ("MED-EKG", "medekg", {}),
}
REPLAYED = ("ecg", "csm")
SIZING_SECONDS = 8
TICK_SECONDS = 0.1
PATIENCE_SECONDS = 120


def now_us() -> int:
    return time.time_ns() // 1000


def recorded(directory: Path) -> Iterator[Message]:
    return (m for path in find_recordings([directory]) for m in read(path))


def measure_bed(broker: Broker) -> tuple[list[Message], Rates]:
    """A real bed's messages, and for each device its messages and stored bytes a second."""
    with redirect_stdout(io.StringIO()), open_bed() as bed:  # it prints the daemon's log
        for name, (_, protocol, settings) in DEVICES.items():
            bed.simulate(name, protocol, **settings)
        bed.sink("record", type="mcap", directory="recordings")
        bed.sink("ward", type="nats", url=broker.url, keep_gb=1)
        bed.start().wait_streaming()
        time.sleep(SIZING_SECONDS)
        bed.stop()
        messages = list(recorded(bed.folder / "recordings"))

    seconds: dict[str, float] = defaultdict(float)
    for each in broker.stored():
        if (message := each.message)["type"] == "samples":
            seconds[message["topic"].partition(".")[0]] += len(message["data"]) / message["rate"]

    async def purge(jetstream: JetStreamContext, name: str) -> NDArray[np.int64]:
        """What the broker frees is what it counts against the stream's limit."""
        before = (await jetstream.stream_info("EMI")).state
        await jetstream.purge_stream("EMI", subject=f"emi.*.{name}.>")
        after = (await jetstream.stream_info("EMI")).state
        return np.array([before.messages - after.messages, before.bytes - after.bytes])

    rates = {name: broker.call(partial(purge, name=name)) / seconds[name] for name in DEVICES}
    broker.call(lambda jetstream: jetstream.purge_stream("EMI"))
    return messages, rates


def replay(messages: Iterable[Message], device: str, start_us: int) -> Iterator[Message]:
    """A device's data over and over, as one unbroken run that begins at `start_us`."""
    own = [m for m in messages if m.device == device and isinstance(m, Samples | Values | Beat)]
    samples = [message for message in own if isinstance(message, Samples)]
    rows = samples[-1].index + len(samples[-1].data) - samples[0].index
    for lap in count():
        shift_us = start_us - samples[0].t_us + round(lap * rows * 1e6 / samples[0].rate)
        for message in own:
            moved = {"t_us": message.t_us + shift_us}
            if isinstance(message, Samples | Beat) and message.index is not None:
                moved["index"] = message.index + lap * rows
            yield replace(message, **moved)


class SimulatedBed:
    def __init__(self, name: str, folder: Path, urls: list[str]) -> None:
        self.name, self.directory, self.bus = name, folder / name, Bus()
        record = McapSettings(directory=self.directory, warn_free_mb=0)
        ward = NatsSink.settings_type.model_validate({"url": urls})

        def context(key: str) -> SinkContext:
            sinks = {"record": record, "ward": ward}
            return SinkContext(key, name, {}, sinks, now_us, lambda *_: None)

        self.recorder = McapSink(record, context("record"))
        self.forwarder = NatsSink(ward, context("ward"))
        self.bus.subscribe(self.recorder.accept, ["*"])

    async def run(self, delay: float) -> None:
        await asyncio.sleep(delay)  # real beds do not sync in step
        await asyncio.gather(self.recorder.run(), self.forwarder.run())

    def backlog_s(self) -> float:
        return float(self.forwarder.status().details["backlog_s"])


async def feed(beds: list[SimulatedBed], messages: list[Message], seconds: float) -> int:
    start_us = now_us()
    sources = [replay(messages, device, start_us) for device in REPLAYED]
    due = [next(source) for source in sources]
    sent = 0
    while (present_us := now_us()) < start_us + seconds * 1e6:
        for place, source in enumerate(sources):
            while due[place].t_us <= present_us:
                for bed in beds:
                    bed.bus.publish(due[place])
                due[place], sent = next(source), sent + len(beds)
        await asyncio.sleep(TICK_SECONDS)
    return sent


async def run_ward(
    beds: list[SimulatedBed], nodes: list[Broker], messages: list[Message], seconds: float
) -> tuple[int, list[tuple[float, float]]]:
    """Returns the messages sent, and the worst backlog at each time from the kill."""
    tasks = [asyncio.create_task(bed.run(n / len(beds))) for n, bed in enumerate(beds)]
    feeding = asyncio.create_task(feed(beds, messages, seconds))
    backlogs: list[tuple[float, float]] = []

    async def watch() -> None:
        while True:
            backlogs.append((time.monotonic(), max(bed.backlog_s() for bed in beds)))
            await asyncio.sleep(TICK_SECONDS)

    tasks.append(asyncio.create_task(watch()))
    await asyncio.sleep(seconds / 4)
    leader = (await asyncio.to_thread(nodes[0].info)).cluster.leader
    nodes.pop(int(leader.removeprefix("n"))).kill()
    killed_at = time.monotonic()
    sent = await feeding
    await asyncio.sleep(1)
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline and any(
        bed.backlog_s() or bed.forwarder.status().state == "fault" for bed in beds
    ):
        await asyncio.sleep(TICK_SECONDS)
    for task in tasks:
        task.cancel()
    await asyncio.gather(*(sink.close() for b in beds for sink in (b.recorder, b.forwarder)))
    return sent, [(at - killed_at, backlog) for at, backlog in backlogs]


def digest(directory: Path) -> bytes:
    """It differs if any message is missing, repeated, changed or out of order."""
    total = hashlib.sha256()
    for message in recorded(directory) if directory.exists() else ():
        total.update(encode(message))
    return total.digest()


def print_sizing(rates: Rates) -> None:
    print(f"{'device':28}{'msg/s':>7}{'kB/s':>7}{'GB/day':>8}")
    for name, (messages, size) in rates.items():
        print(f"{DEVICES[name][0]:28}{messages:7.1f}{size / 1e3:7.2f}{size * 86400 / 1e9:8.2f}")
    messages, size = np.sum([rates[name] for name in REPLAYED], axis=0)
    print(f"\n{'beds, ECG 500 Hz + CSM':28}{'msg/s':>7}{'Mbit/s':>8}{'GB/day':>8}")
    for beds in (1, 10, 50, 200):
        megabits, gigabytes = beds * size * 8 / 1e6, beds * size * 86400 / 1e9
        print(f"{beds:<28}{beds * messages:7.0f}{megabits:8.2f}{gigabytes:8.1f}")


def main(argv: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--beds", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=30)
    args = parser.parse_args(argv)
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f} at the start\n")
    with tempfile.TemporaryDirectory() as name, cluster(folder := Path(name)) as started:
        nodes = list(started)
        messages, rates = measure_bed(nodes[0])
        print_sizing(rates)
        urls = [node.url for node in nodes]
        beds = [
            SimulatedBed(f"bed-{n}", folder / "beds", urls[n % 3 :] + urls[: n % 3])
            for n in range(args.beds)
        ]
        sent, backlogs = uvloop.run(run_ward(beds, nodes, messages, args.seconds))
        stored = nodes[0].count()
        began = time.monotonic()
        collect = ("--collect", folder / "ward", "--once")
        result = emictl("ward", "--url", nodes[0].url, *collect, timeout=10 * PATIENCE_SECONDS)
        collecting = time.monotonic() - began
        whole = sum(digest(bed.directory) == digest(folder / "ward" / bed.name) for bed in beds)

    before = max(backlog for at, backlog in backlogs if at < 0)
    peak = max(backlog for _, backlog in backlogs)
    recovered = max((at for at, backlog in backlogs if backlog > before), default=0)
    print(f"\n{args.beds} beds for {args.seconds:g} s, {sent / args.seconds:.0f} messages a second")
    print(f"messages recorded, stored by the cluster: {sent}, {stored}")
    print(f"beds whose collected copy equals their recording: {whole} of {args.beds}")
    print(f"worst backlog before the kill, after it: {before:.1f} s, {peak:.1f} s")
    print(f"every backlog was down again {recovered:.1f} s after the kill")
    print(f"the beds went on for {args.seconds * 3 / 4:.1f} s after the kill")
    print(f"collecting ran at {args.seconds / collecting:.1f} times real time")
    if result.returncode or whole < args.beds or stored != sent:
        sys.exit(f"FAILED: the ward's copy is not whole. {result.stderr}")


if __name__ == "__main__":
    main(sys.argv[1:])
