"""Recordings as one stream of messages for each subject."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

from emi_daemon._internal import recording
from emi_daemon._internal.export._options import ExportOptions, ExportResult, OnProgress
from emi_daemon._internal.export._output import Output
from emi_daemon._internal.export._shelf import Shelf, origin_of
from emi_daemon._internal.export._window import Window
from emi_daemon.messages import Event, Gap, Message, Samples


def export(
    paths: Iterable[Path | str],
    out: Path | BinaryIO,
    options: ExportOptions,
    *,
    on_progress: OnProgress | None = None,
) -> ExportResult:
    """Export recordings, or folders of them, into the folder `out`. JSON lines can go to a stream.

    Raises `EmiError` if there is nothing to export.
    """
    with Output(out, options) as output:
        shelf = Shelf(paths, options, Window(options), output.warn, on_progress)
        for group in shelf.groups:
            files = (shelf.read(info, info is group[0]) for info in group)
            output.write(origin_of(group), _with_every_gap(chain.from_iterable(files)))
        return output.result(shelf.describe_span())


def first_time_us(paths: Iterable[Path], subject: str | None) -> int:
    """Where an export of these recordings would begin, or 0."""
    infos = recording.describe_each(paths, on_problem=lambda _: None)  # the export reports it
    return next((info.start_us for info in infos if subject in (None, info.subject)), 0)


def ends_run(gap: Gap) -> bool:
    """An uncounted loss ahead of a run's first sample does not."""
    return gap.missing is None and gap.reason != "lost"


class _Due(NamedTuple):
    """Where a run goes on."""

    run: int
    row: int
    t_us: int
    period_us: float


def _with_every_gap(messages: Iterable[Message]) -> Iterator[Message]:
    """Add the gaps that the daemon could not record: damage, a crash, a file that is gone."""
    dues: dict[str, _Due] = {}
    damaged: set[str] = set()
    for message in messages:
        if isinstance(message, Samples | Gap):
            device = message.device
            due = dues.pop(device, None)
            if due and (message.run, message.index) != (due.run, due.row):
                continues = message.run == due.run and message.index > due.row
                yield Gap(
                    topic=f"{device}.gap",
                    t_us=due.t_us,
                    run=due.run,
                    index=due.row,
                    missing=message.index - due.row if continues else None,
                    reason="damaged" if device in damaged else "not_recorded",
                )
            damaged.discard(device)
            if isinstance(message, Samples):
                dues[device] = _after(message, len(message.data), 1e6 / message.rate)
            elif not ends_run(message):
                dues[device] = _after(message, message.missing or 0, due.period_us if due else 0)
        elif isinstance(message, Event) and message.name == "damage":
            damaged.update(dues)
        yield message


def _after(message: Samples | Gap, rows: int, period_us: float) -> _Due:
    t_us = message.t_us + round(rows * period_us)
    return _Due(message.run, message.index + rows, t_us, period_us)
