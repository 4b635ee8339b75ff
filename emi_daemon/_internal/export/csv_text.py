"""Messages as CSV text, for exports and for the `csv` sink."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from emi_daemon import messages
from emi_daemon._internal.common.times import iso_time
from emi_daemon._internal.export.names import is_dated
from emi_daemon._internal.recording import signal_name
from emi_daemon.messages import Message, Samples, Values

VALUE_FORMAT = ",%.15g"
"""Fifteen digits give count * scale exactly, without the noise of binary fractions."""
BYTE_ORDER_MARK = "\ufeff".encode()
"""Excel reads UTF-8 only after this mark."""

# A spreadsheet that splits at semicolons or tabs ignores our quotes, and begins a cell there.
_FORMULA_START = re.compile(r'^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@])')
_ROW_END = b"\r\n"
_OFFSET_DIGITS = 12  # subtracting an offset leaves the noise of binary fractions in later ones
_FILTERED_DIGITS = 2  # kept beyond the first digit of a count's worth


class Rows(NamedTuple):
    table: str
    """The end of the file name, in parts between dots."""
    header: bytes
    """Rows with another header need another file, but for those of `ValueNames`."""
    text: bytes


def lines(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue().encode()


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, str):
        return _FORMULA_START.sub("'", value)  # or a spreadsheet would run it
    return value


def time_cell(t_us: int) -> str | None:
    return iso_time(t_us) if is_dated(t_us) else None


def table_rows(message: Message) -> Rows | None:
    """Return where and how a message other than samples is written."""
    device, records = signal_name(message), list[dict[str, object]]()
    match message:
        case messages.Values():
            table, records = f"{device}.values", [dict(message.values)]
        case messages.Beat():
            table = f"{device}.beats"
            records = [_fields(message, "run", "index", "rr_ms", "heart_rate")]
        case messages.Ecm():
            table, shared = f"{device}.ecm", _fields(message, "threshold", "raw_status")
            for name, electrode in message.electrodes.items():
                records.append(
                    {"electrode": name, **_fields(electrode, "contact", "value"), **shared}
                )
        case messages.Marker():
            table, records = "markers", [{"text": message.text}]
        case _:
            table = "events"
            if event := _as_event(message):
                details = json.dumps(event[1], ensure_ascii=False)
                records = [{"device": device, "name": event[0], "details": details}]
    if not records:
        return None
    time = time_cell(message.t_us)
    header = _header(*records[0])
    if table == "markers":
        header = BYTE_ORDER_MARK + header
    return Rows(table, header, lines([time, message.t_us, *row.values()] for row in records))


class ValueNames:
    """The columns of one table of values. A name that is new adds one on the right."""

    def __init__(self) -> None:
        self._empty: dict[str, None] = {}

    def complete(self, message: Values) -> Values:
        """Return the message with every column so far, None where it has no value."""
        self._empty.update(dict.fromkeys(message.values))
        return replace(message, values={**self._empty, **message.values})


def widened(rows: Iterable[bytes], header: bytes) -> Iterator[bytes]:
    """Yield rows of values with empty cells for the columns that came after them."""
    commas = len(next(csv.reader(io.StringIO(header.decode())))) - 1
    for row in rows:
        yield row.removesuffix(_ROW_END) + b"," * (commas - row.count(b",")) + _ROW_END


@lru_cache(maxsize=256)
def _header(*names: str) -> bytes:
    return lines([["time", "t_us", *names]])


def _as_event(message: Message) -> tuple[str, dict[str, Any]] | None:
    match message:
        case messages.Event():
            return message.name, message.details
        case messages.Gap():
            return "gap", _fields(message, "reason", "missing", "run", "index")
        case messages.Contact():
            return "contact", message.electrodes
        case messages.Status():
            return "status", _fields(message, "state", "cause", "identity", "warnings")
    return None


def _fields(source: object, *names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def channel_titles(samples: Samples) -> list[str]:
    applied = f" [{samples.filter}]" if samples.filter else ""
    return [f"{channel} ({samples.unit}){applied}" for channel in samples.channels]


def sample_lines(
    signal: Samples, data: NDArray[Any], template: str, *columns: NDArray[Any]
) -> bytes:
    """Return a line for each row, in physical units, after `columns` as `template` spells them."""
    line = template + VALUE_FORMAT * data.shape[1] + "\r\n"
    cells = np.column_stack([*columns, physical(signal, data)])
    text: str = line * len(data) % tuple(cells.ravel().tolist())
    return text.encode()


def physical(signal: Samples, counts: NDArray[Any]) -> NDArray[np.float64]:
    """Return counts in the signal's unit, as they are to be written."""
    values: NDArray[np.float64] = counts * float(signal.scale)
    if signal.offset:
        digits = _OFFSET_DIGITS - math.ceil(math.log10(abs(signal.offset)))
        values = (values + signal.offset).round(min(digits, 300))
    if signal.filter:
        values = values.round(_FILTERED_DIGITS - math.floor(math.log10(abs(signal.scale))))
    return values + 0.0  # adding zero turns -0 into 0
