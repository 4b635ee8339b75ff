"""How far sample times are from the truth over a simulated day: python -m benchmarks.clock_accuracy

The device's clock is off by 100 ppm. Bytes arrive in 16 ms bursts, and about once a minute the
line stalls for 500 ms. Packets go straight to the timeline, without their bytes.
"""

import math
import random
from dataclasses import dataclass

import numpy as np

from emi_daemon import messages
from emi_daemon._internal.timing.timeline import Timeline
from protocols import Samples, Signal

_BURST = 0.016
_STALL = 0.5
_SETTLING = 60.0


@dataclass(frozen=True)
class Device:
    rate: int
    fewest_rows: int
    most_rows: int


DEVICES = {
    "EMI12, 8 channels, 1000 Hz": Device(1000, 10, 20),
    "EMI12, 8 channels, 500 Hz": Device(500, 10, 20),
    "EMI12, 8 channels, 100 Hz": Device(100, 10, 20),
    "EMI12, 2 channels, 100 Hz": Device(100, 45, 84),
    "MED-EKG": Device(500, 32, 32),
    "CSM": Device(100, 100, 100),
}


@dataclass
class Outcome:
    worst_ms: float = 0.0
    """After the first minute."""
    backward_steps: int = 0
    false_slips: int = 0


def simulate(device: Device, ppm: float, hours: float, seed: int = 0) -> Outcome:
    rng = random.Random(seed)
    signal = Signal(device.rate, ("x",), "uV", 1.0)
    timeline = Timeline("device", lambda seconds: round(seconds * 1e6))
    period, start = 1 / device.rate / (1 + ppm / 1e6), 1000 + rng.random()
    blank = np.zeros((device.most_rows, 1), np.int16)
    outcome, index, last_row_us = Outcome(), 0, 0.0
    stall = start + rng.uniform(0, 0.5)  # the worst moment for one
    while index * period < hours * 3600:
        rows = rng.randint(device.fewest_rows, device.most_rows)
        sent = start + (index + rows - 1) * period
        while sent > stall + _STALL:
            stall += _STALL + rng.expovariate(1 / 60)
        arrival = math.ceil((stall + _STALL if sent > stall else sent) / _BURST) * _BURST
        *others, timed = timeline.convert([Samples(signal, index, blank[:rows], arrival)], arrival)
        assert isinstance(timed, messages.Samples)
        outcome.false_slips += sum(getattr(m, "name", "") == "time_slip" for m in others)
        outcome.backward_steps += timed.t_us <= last_row_us
        last_row_us = timed.t_us + (rows - 1) * 1e6 / device.rate
        if index * period > _SETTLING:
            error_ms = abs(timed.t_us / 1e3 - (start + index * period) * 1e3)
            outcome.worst_ms = max(outcome.worst_ms, error_ms)
        index += rows
    return outcome


def main() -> None:
    print("Worst error after the first minute: over 24 h at +100 and -100 ppm, and over the first")
    print("15 min of 40 more starts.")
    for name, device in DEVICES.items():
        days = [simulate(device, ppm, 24) for ppm in (100, -100)]
        starts = [simulate(device, (-1) ** seed * 100, 0.25, seed) for seed in range(1, 41)]
        print(
            f"{name:<28} day {max(o.worst_ms for o in days):6.2f} ms"
            f"   starts {max(o.worst_ms for o in starts):6.2f} ms"
            f"   backward steps {sum(o.backward_steps for o in days + starts)}"
            f"   false slips {sum(o.false_slips for o in days + starts)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
