"""The adapter interface. `docs/adapters.md` shows how to write one.

Nothing here does I/O or reads a clock: bytes and the time go in; readings, bytes to send and the
next deadline come out.
"""

from protocols._adapter import Adapter
from protocols._decoder import Decoder
from protocols._host import Command, Host, Output, Send, State
from protocols._model import DeviceModel, Scenario
from protocols._readings import (
    Contact,
    Ecm,
    Electrode,
    Event,
    Gap,
    Reading,
    RunEnd,
    Samples,
    Signal,
    Value,
    Values,
)
from protocols._service import ServiceJob
from protocols._settings import Settings, Table

__all__ = [
    "Adapter",
    "Command",
    "Contact",
    "Decoder",
    "DeviceModel",
    "Ecm",
    "Electrode",
    "Event",
    "Gap",
    "Host",
    "Output",
    "Reading",
    "RunEnd",
    "Samples",
    "Scenario",
    "Send",
    "ServiceJob",
    "Settings",
    "Signal",
    "State",
    "Table",
    "Value",
    "Values",
]
