"""How far sample times are from the truth, live and corrected: python -m benchmarks.clock_accuracy

The device's clock is off by 100 ppm. Bytes arrive in 16 ms bursts, and about once a minute the
line stalls for 500 ms. Packets go straight to the timeline, without their bytes. Its messages are
recorded, and read back by the session reader.
"""

import math
import random
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emi_daemon import messages
from emi_daemon._internal.recording import RecordingWriter, SampleBlock
from emi_daemon._internal.sessions.catalogue import list_sessions
from emi_daemon._internal.sessions.message_reader import Query
from emi_daemon._internal.sessions.times import CorrectedTimes
from emi_daemon._internal.timing.host_clock import HostClock
from emi_daemon._internal.timing.timeline import Timeline
from protocols import Samples, Signal, Values

START_S = 1_790_000_000
"""The true Unix time at which the host's steady clock reads 0."""

_BURST = 0.016
_STALL = 0.5
_SETTLING = 60.0
_STARTS, _DISTURBED_STARTS = 40, 4
_CHUNK_MESSAGES = 500


@dataclass(frozen=True)
class Device:
    rate: int
    fewest_rows: int
    most_rows: int

    def seconds_for(self, packets: int) -> float:
        return packets * (self.fewest_rows + self.most_rows) / 2 / self.rate


DEVICES = {
    "EMI12, 8 channels, 1000 Hz": Device(1000, 10, 20),
    "EMI12, 8 channels, 500 Hz": Device(500, 10, 20),
    "EMI12, 8 channels, 200 Hz": Device(200, 10, 20),
    "EMI12, 8 channels, 100 Hz": Device(100, 10, 20),
    "EMI12, 2 channels, 1000 Hz": Device(1000, 45, 84),
    "EMI12, 2 channels, 500 Hz": Device(500, 45, 84),
    "EMI12, 2 channels, 200 Hz": Device(200, 45, 84),
    "EMI12, 2 channels, 100 Hz": Device(100, 45, 84),
    "MED-EKG": Device(500, 32, 32),
    "CSM": Device(100, 100, 100),
}


@dataclass(frozen=True)
class Run:
    """One simulated run. Moments are seconds after its first sample."""

    device: Device
    seconds: float
    ppm: float = 100
    seed: int = 0
    is_first_packet_held: bool = False
    """Otherwise the first stall begins within half a second."""
    slip: tuple[float, float] = (math.inf, 0)
    """When the device loses time without counting it, and how much."""
    clock_step: tuple[float, float] = (math.inf, 0)
    """When the wall clock is put right, and by how much."""
    with_values: bool = False

    def arrivals(self) -> Iterator[tuple[int, int, float, float]]:
        """Yield each packet's index, rows, true time and arrival, on the steady clock."""
        rng, device = random.Random(self.seed), self.device
        period, start = 1 / device.rate / (1 + self.ppm / 1e6), 1000 + rng.random()
        stall, index = start + rng.uniform(0, 0.5), 0  # the worst moment for one
        while index * period < self.seconds:
            rows = rng.randint(device.fewest_rows, device.most_rows)
            measured = start + index * period + self.slip[1] * (index * period >= self.slip[0])
            sent = measured + (rows - 1) * period
            if self.is_first_packet_held and not index:
                stall = sent - 1e-6
            while sent > stall + _STALL:
                stall += _STALL + rng.expovariate(1 / 60)
            arrival = math.ceil((stall + _STALL if sent > stall else sent) / _BURST) * _BURST
            yield index, rows, measured, arrival
            index += rows

    def true_times_us(self) -> NDArray[np.float64]:
        """Return the true time of each packet's first row."""
        return np.array([measured for _, _, measured, _ in self.arrivals()]) * 1e6 + START_S * 1e6

    def published(self) -> Iterator[messages.Message]:
        """Yield what the daemon publishes."""
        step_at, step = 1000 + self.clock_step[0], self.clock_step[1]
        readings = {time.CLOCK_BOOTTIME: 0, time.CLOCK_MONOTONIC: 0.0}
        readings[time.CLOCK_REALTIME] = START_S - step
        clock = HostClock(readings.__getitem__)
        timeline = Timeline("device", clock.to_unix_us)
        signal = Signal(self.device.rate, ("x",), "uV", 1.0)
        blank = np.zeros((self.device.most_rows, 1), np.int16)
        for index, rows, _, arrival in self.arrivals():
            if arrival >= step_at:
                readings[time.CLOCK_REALTIME] = START_S
                for name, details in clock.check():
                    t_us = clock.to_unix_us(step_at)
                    yield messages.Event(
                        topic="daemon.event", t_us=t_us, name=name, details=details
                    )
                step_at = math.inf
            values = [Values({"row": index + rows - 1}, index + rows - 1)] * self.with_values
            packet = Samples(signal, index, blank[:rows], arrival)
            yield from timeline.convert([packet, *values], arrival)


@dataclass
class Outcome:
    live_ms: float
    """The worst error from the first sample on."""
    worst_ms: float
    """The same after the first minute."""
    backward_steps: int
    slips: int
    corrected_ms: float = math.nan


def simulate(run: Run, published: Iterable[messages.Message] | None = None) -> Outcome:
    """Return how the live times fare."""
    packets, slips = [], 0
    for message in run.published() if published is None else published:
        if isinstance(message, messages.Samples):
            packets.append((message.t_us, len(message.data)))
        slips += isinstance(message, messages.Event) and message.name == "time_slip"
    t_us, rows = np.array(packets).T
    true_us = run.true_times_us()
    errors_ms = np.abs(t_us - true_us) / 1e3
    settled_ms = errors_ms[true_us - true_us[0] > _SETTLING * 1e6].max(initial=0)
    backward = np.diff(t_us) <= (rows[:-1] - 1) * 1e6 / run.device.rate
    return Outcome(errors_ms.max(), settled_ms, int(backward.sum()), slips)


def record(published: list[messages.Message], folder: Path) -> None:
    with RecordingWriter(folder, bed="bed", subject="S", created_us=published[0].t_us) as writer:
        for first in range(0, len(published), _CHUNK_MESSAGES):
            writer.append(published[first : first + _CHUNK_MESSAGES])


def simulate_and_read(run: Run) -> Outcome:
    """Return how the live times fare, and the corrected ones of a recording of them."""
    published = list(run.published())
    outcome = simulate(run, published)
    with tempfile.TemporaryDirectory() as folder:
        record(published, Path(folder))
        [session] = list_sessions([folder], print)
        found = CorrectedTimes(session).read(Query(types=[messages.Samples], join=True))
        blocks = [block for block in found if isinstance(block, SampleBlock)]
    t_us = np.concatenate([block.packet_t_us for block in blocks])
    outcome.corrected_ms = np.abs(t_us - run.true_times_us()).max() / 1e3
    row_times_us = np.concatenate([block.times_us() for block in blocks])
    outcome.backward_steps += int((np.diff(row_times_us) <= 0).sum())
    return outcome


def _cases(device: Device) -> dict[str, list[Run]]:
    def starts(count: int, seconds: float, **disturbance: tuple[float, float]) -> list[Run]:
        return [
            Run(device, seconds, (-1) ** seed * 100, seed, seed % 4 < 2, **disturbance)  # type: ignore[arg-type]
            for seed in range(1, count + 1)
        ]

    # Long enough that the reader leaves the later part as it was recorded.
    seconds = min(900, max(90, device.seconds_for(1400)))
    return {
        f"{_STARTS} starts": starts(_STARTS, seconds),
        "slip of 2 s": starts(_DISTURBED_STARTS, 150 + 2 * seconds, slip=(150 + seconds, 2)),
        "slip of 50 ms": starts(_DISTURBED_STARTS, 150 + 2 * seconds, slip=(150 + seconds, 0.05)),
        "clock set back": starts(_DISTURBED_STARTS, seconds, clock_step=(20, -3600)),
        "clock set forward": starts(_DISTURBED_STARTS, seconds, clock_step=(20, 3600)),
        "long run": [Run(device, min(24 * 3600, device.seconds_for(130_000)))],
    }


def main() -> None:
    print("The worst error in ms: live from the first sample, live after the first minute, and")
    print("corrected from the first sample.")
    for name, device in DEVICES.items():
        print(name)
        for case, runs in _cases(device).items():
            outcomes = [simulate_and_read(run) for run in runs]
            slips = sum(o.slips - bool(run.slip[1]) for o, run in zip(outcomes, runs, strict=True))
            print(
                f"  {case:<18} {runs[0].seconds / 60:5.0f} min"
                f"   live {max(o.live_ms for o in outcomes):10.2f}"
                f"   after a minute {max(o.worst_ms for o in outcomes):10.2f}"
                f"   corrected {max(o.corrected_ms for o in outcomes):6.2f}"
                f"   backward steps {sum(o.backward_steps for o in outcomes)}"
                f"   false slips {slips}",
                flush=True,
            )


if __name__ == "__main__":
    main()
