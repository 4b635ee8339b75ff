"""What `session` and `mark` say when the daemon is not recording everything."""

import sys
from collections.abc import Mapping
from typing import Any

from emi_daemon._internal.common.text import printable


def warn_of_devices(status: Mapping[str, Any]) -> None:
    """Print a line for each device that gives no data, even if it was stopped on purpose."""
    for name, device in status["devices"].items():
        if device["state"] != "streaming":
            _warn(f"the device {name} is not streaming ({device['state']})", device["cause"])


def warn_of_sinks(status: Mapping[str, Any]) -> None:
    """Print a line for each sink that is failing, or one if there is no sink."""
    if not status["sinks"]:
        _warn("no sink is set up", "nothing is recorded")
    for name, sink in status["sinks"].items():
        if sink["state"] == "fault":
            _warn(f"the sink {name} has a fault", sink["cause"])


def _warn(problem: str, cause: str | None) -> None:
    sentence = f"{problem}: {cause}" if cause else problem
    print(f"emictl: warning: {printable(sentence)}", file=sys.stderr)
