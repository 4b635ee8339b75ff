"""Recordings as one stream of messages for each subject."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from emi_daemon._internal import recording
from emi_daemon._internal.export._names import Origin, iso_time
from emi_daemon._internal.export._options import ExportOptions, ExportResult, OnProgress
from emi_daemon._internal.export._output import Output
from emi_daemon._internal.export._window import Window
from emi_daemon._internal.plugins import suggest
from emi_daemon._internal.recording import Damage, RecordingInfo
from emi_daemon.errors import EmiError
from emi_daemon.messages import DAEMON, Event, Gap, Message, Samples, Values

_OVERLAP_US = 10_000_000  # files of one daemon overlap by as much as its devices lag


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


def origin_of(group: Sequence[RecordingInfo]) -> Origin:
    return Origin(group[0].bed or None, group[0].subject)


class Shelf:
    """The recordings that an export needs, in groups that may share a file."""

    def __init__(
        self,
        paths: Iterable[Path | str],
        options: ExportOptions,
        window: Window,
        warn: Callable[[str], None],
        on_progress: OnProgress | None,
    ) -> None:
        self._options, self._window = options, window
        self._warn, self._on_progress = warn, on_progress
        self._all = _chosen(_describe_all(paths, warn), options)
        needed = [info for info in self._all if window.needs(info.start_us, info.end_us)]
        self.groups = _grouped(needed, options.max_gap_s * 1e6)
        self._sizes = {info.path: info.path.stat().st_size for info in needed}
        self._done, self._total = 0, sum(self._sizes.values())

    def describe_span(self) -> str:
        start_us = min(info.start_us for info in self._all)
        end_us = max(info.end_us for info in self._all)
        return f"the recordings run from {iso_time(start_us)} to {iso_time(end_us)}"

    def read(
        self, info: RecordingInfo, is_first: bool, types: Sequence[type[Message]] | None = None
    ) -> Iterator[Message]:
        """`is_first` is of its group. A damaged region comes as a `daemon.event`."""
        damages: list[Damage] = []
        for message in recording.read(
            info.path,
            types=types,
            devices=[*self._options.devices, DAEMON] if self._options.devices else None,
            start_us=self._window.read_from_us,
            end_us=self._window.read_to_us,
            on_damage=damages.append,
            on_progress=self._advance,
        ):
            if damages:
                yield from self._tell(damages, info)
            # Every file repeats the last state. Repeated values may be another subject's.
            if not message.retained or (is_first and not isinstance(message, Values)):
                yield message
        yield from self._tell(damages, info)
        self._done += self._sizes[info.path]

    def _advance(self, position: int) -> None:
        if self._on_progress:
            self._on_progress(min(self._done + position, self._total), self._total)

    def _tell(self, damages: list[Damage], info: RecordingInfo) -> Iterator[Message]:
        while damages:
            damage = damages.pop(0)
            start_us, end_us = damage.start_us or info.start_us, damage.end_us or info.end_us
            self._warn(
                f"{info.path} is damaged: what was recorded from about {iso_time(start_us)} to "
                f"{iso_time(end_us)} is lost, and is exported as a gap"
            )
            details = {"until": iso_time(end_us)}
            yield Event(topic=f"{DAEMON}.event", t_us=start_us, name="damage", details=details)


def _describe_all(paths: Iterable[Path | str], warn: Callable[[str], None]) -> list[RecordingInfo]:
    """One unreadable file does not keep the others from being exported."""
    infos, problems = [], []
    for path in recording.find_recordings(paths):
        try:
            infos.append(recording.describe(path))
        except EmiError as error:
            problems.append(str(error))
    if not infos:
        raise EmiError("\n".join(problems))
    for problem in problems:
        warn(f"left out: {problem}")
    return infos


def _chosen(infos: list[RecordingInfo], options: ExportOptions) -> list[RecordingInfo]:
    if options.subject is not None:
        subjects = {info.subject for info in infos if info.subject}
        if options.subject not in subjects:
            advice = suggest(options.subject, subjects)
            raise EmiError(f"no recording has the subject {options.subject!r}; {advice}")
        infos = [info for info in infos if info.subject == options.subject]
    devices = {name for info in infos for name in info.devices}
    for name in options.devices:
        if devices and name not in devices:
            raise EmiError(f"no recording has a device {name!r}; {suggest(name, devices)}")
    return infos


def _grouped(infos: Iterable[RecordingInfo], max_gap_us: float) -> list[list[RecordingInfo]]:
    groups: list[list[RecordingInfo]] = []
    latest: dict[str, list[RecordingInfo]] = {}
    for info in infos:
        if not (info.bed in latest and _follows(latest[info.bed][-1], info, max_gap_us)):
            groups.append([])
            latest[info.bed] = groups[-1]
        latest[info.bed].append(info)
    return groups


def _follows(last: RecordingInfo, info: RecordingInfo, max_gap_us: float) -> bool:
    if info.subject != last.subject:
        return False
    if info.subject is not None:
        return True
    # Nobody was named, or damage took the name, so only an unbroken stretch is surely one subject.
    is_labelled = bool(info.software_version and last.software_version)
    return is_labelled and -_OVERLAP_US <= info.start_us - last.end_us <= max_gap_us


def _with_every_gap(messages: Iterable[Message]) -> Iterator[Message]:
    """Add the gaps that the daemon could not record: damage, a crash, a file that is gone."""
    latest: dict[str, Samples] = {}
    damaged: set[str] = set()
    for message in messages:
        if isinstance(message, Samples):
            topic = message.topic
            if last := latest.get(topic):
                index = last.index + len(last.data)
                if message.index != index or message.run != last.run:
                    continues = message.run == last.run and message.index > index
                    yield Gap(
                        topic=f"{message.device}.gap",
                        t_us=last.t_us + round(len(last.data) * 1e6 / last.rate),
                        run=last.run,
                        index=index,
                        missing=message.index - index if continues else None,
                        reason="damaged" if topic in damaged else "not_recorded",
                    )
            latest[topic] = message
            damaged.discard(topic)
        elif isinstance(message, Gap):
            if (topic := f"{message.device}.samples") not in damaged:
                latest.pop(topic, None)
        elif isinstance(message, Event) and message.name == "damage":
            damaged.update(latest)
        yield message
