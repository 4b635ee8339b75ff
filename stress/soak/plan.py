"""Which faults strike when. The seed alone decides, and a longer plan extends a shorter one."""

import random
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from emi_daemon._internal.simulator.line import FAULTS
from emi_daemon.messages import DAEMON

DEVICES = {"ecg": "emi12", "csm": "csm", "ekg": "medekg"}

HARMLESS = frozenset({"bursts", "stalls", "session", "stalled-client"})
"""These are no excuse for losing a sample."""

_ANY_DEVICE = (*FAULTS, "unplug", "power-cycle", "stop")
_KINDS = {
    "ecg": (*_ANY_DEVICE, "ecm"),
    "csm": _ANY_DEVICE,
    # The MED-EKG has no checksum, so no host can tell that a sample's bit was flipped.
    "ekg": tuple(kind for kind in _ANY_DEVICE if kind != "flip-bits"),
    DAEMON: ("session", "stalled-client"),
}
# Nor that a stray byte took the place of a lost one.
_NEVER_TOGETHER = {"ekg": {"drop-bytes", "noise"}}
# The CSM's only count is its session timer. If a session is cut off so young that the next one's
# timer passes for its continuation, no host can count what was lost between them.
_RESTARTS = {"csm": ("unplug", "power-cycle")}
_RESTART_SPACING = 45.0
_INSTANT = ("power-cycle", "ecm", "session")
_SHORTEST, _LONGEST, _LONGEST_CALM = 0.05, 20.0, 15.0


class Fault(NamedTuple):
    start: float
    end: float
    target: str
    kind: str


def plan(seed: int, seconds: float) -> list[Fault]:
    return sorted(
        fault._replace(end=min(fault.end, seconds))
        for target in _KINDS
        for fault in takewhile(lambda fault: fault.start < seconds, _faults(seed, target))
    )


def _faults(seed: int, target: str) -> Iterator[Fault]:
    """Episodes of one fault, or of two that overlap, with calm between them."""
    dice, calm_from, restarted = random.Random(f"{seed} {target}"), 0.0, 0.0
    while True:
        kinds = dice.sample(_KINDS[target], dice.randint(1, 2))
        if set(kinds) == _NEVER_TOGETHER.get(target):
            continue
        start = calm_from + dice.uniform(0, _LONGEST_CALM)
        for kind in kinds:
            # Squared, so that faults shorter than the daemon's time-outs are common too.
            length = 0 if kind in _INSTANT else _SHORTEST + _LONGEST * dice.random() ** 2
            if kind in _RESTARTS.get(target, ()):
                if start < restarted + _RESTART_SPACING:
                    continue
                restarted = start + length
            yield Fault(start, start + length, target, kind)
            calm_from = max(calm_from, start + length)
            start += dice.uniform(0, max(length, 1))
