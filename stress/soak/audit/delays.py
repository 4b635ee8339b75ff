"""Each protocol's own delays, which the audit does not hold against the daemon."""

from typing import NamedTuple

from emi_daemon._internal.common.topics import device_of
from stress.soak.plan import DEVICES


class Delays(NamedTuple):
    """In seconds. The defaults are those of the three devices that have one signal."""

    in_flight: float = 1.6
    """The longest that a row takes to reach the daemon: one CSM frame, and a stall of the line."""
    unsent: float = 0.1
    """From a packet's last row until it can be read. A MED-EKG's counts when the next begins."""
    recovery: float = 5.0
    """From a fault's end to new rows: a time-out that has just begun, a start, and one packet."""
    unseen: float = 0.0
    """How long everything that dates the samples has waited, which no host can see."""
    held: float = 0.0
    """How long the adapter keeps a run's first rows, until it knows their time."""
    uncertain: float = 0.0
    """How late a run can be if the adapter had to begin it with a `time_uncertain`."""


_MONITORS = {
    # A block of 0.5 s can wait for 1 s of values and alarms. After a request that was lost, the
    # next comes 2.5 s later, and the waveforms are asked for when the values have come. After a
    # new start of the daemon, two records of values can be ahead in the queue.
    "ge-s5": Delays(in_flight=2.0, unsent=1.1, recovery=7.0, held=8.0, uncertain=1.5),
    # A block leaves 1.3 s after its first row. An association takes 10 s to time out. The results
    # that carry the monitor's present time follow a block of waves on the line.
    "intellivue": Delays(
        in_flight=2.0, unsent=1.1, recovery=13.0, unseen=0.09, held=3.3, uncertain=1.5
    ),
}


def delays_of(source: str) -> Delays:
    """Return the delays of a signal. Any other source has the defaults."""
    return _MONITORS.get(DEVICES.get(device_of(source), ""), Delays())
