"""A recording's raw bytes, decoded as if they arrived again at their recorded times."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from emi_daemon._internal import plugins
from emi_daemon._internal.export._decoding import Decoding
from emi_daemon._internal.export._options import ExportOptions, ExportResult, OnProgress
from emi_daemon._internal.export._output import Output
from emi_daemon._internal.export._recordings import Shelf, origin_of
from emi_daemon._internal.export._window import Window
from emi_daemon._internal.recording import RecordingInfo
from emi_daemon.errors import EmiError
from emi_daemon.messages import DAEMON, Event, Marker, Message, Raw, Session, Status
from emi_daemon.sinks import DeviceInfo

_KEPT_TYPES = (Raw, Status, Marker, Session, Event)


def decode_recordings(
    path: Path,
    output: Output,
    options: ExportOptions,
    protocol: str | None,
    settings: Mapping[str, Any],
    on_progress: OnProgress | None,
) -> ExportResult:
    # A decoder needs the replies that came before the time range, too.
    from_the_start = Window(dataclasses.replace(options, start_us=None))
    shelf = Shelf([path], options, from_the_start, output.warn, on_progress)
    recorded = {(n, d.protocol) for g in shelf.groups for i in g for n, d in i.devices.items()}
    chosen = {
        (name, its_protocol)
        for name, its_protocol in recorded
        if name in (options.devices or [name]) and protocol in (None, its_protocol)
    }
    if shelf.groups and not chosen:
        present = ", ".join(sorted(f"{name} ({its_protocol})" for name, its_protocol in recorded))
        raise EmiError(f"{path} has no such device or protocol; it holds {present or 'none'}")
    keys = {key for _, its_protocol in chosen for key in _keys(its_protocol)}
    if unknown := [key for key in settings if chosen and key not in keys]:
        advice = plugins.suggest(unknown[0], keys)
        raise EmiError(f"no recorded device has the setting {unknown[0]!r}; {advice}")

    replay = _Replay(shelf, chosen, settings)
    for group in shelf.groups:
        output.write(origin_of(group), replay.messages(group), number=True)
    warnings = [f"{d.device}: {sentence}" for d in replay.decodings for sentence in d.warnings()]
    if shelf.groups and not replay.decodings:
        raise EmiError(f"{path} holds no raw bytes to decode; `emictl export` reads its samples")
    if shelf.groups and not any(decoding.counters["frames"] for decoding in replay.decodings):
        advice = "check the protocol and baud rate that the daemon was given"
        raise EmiError("\n".join([*warnings, f"no good frame in {path}; {advice}"]))
    for sentence in warnings:
        output.warn(sentence)
    return output.result(shelf.describe_span())


def _keys(protocol: str) -> set[str]:
    return set(plugins.load_adapter(protocol).settings.model_fields)


@dataclasses.dataclass
class _Line:
    """A device during one life of the daemon."""

    device: DeviceInfo
    decoding: Decoding
    seq: int


class _Replay:
    def __init__(
        self, shelf: Shelf, chosen: set[tuple[str, str]], settings: Mapping[str, Any]
    ) -> None:
        self.decodings: list[Decoding] = []
        self._shelf, self._chosen, self._settings = shelf, chosen, settings

    def messages(self, group: Sequence[RecordingInfo]) -> Iterator[Message]:
        lines: dict[str, _Line] = {}
        for info in group:
            devices = {n: d for n, d in info.devices.items() if (n, d.protocol) in self._chosen}
            for message in self._shelf.read(info, info is group[0], _KEPT_TYPES):
                name = message.device
                if name == DAEMON:
                    yield message
                elif name not in devices:
                    continue
                elif isinstance(message, Raw) and message.direction == "rx":
                    yield from self._receive(message, devices[name], lines)
                elif isinstance(message, Status):
                    if name in lines:
                        yield from lines[name].decoding.follow(message)
                    yield message
        for line in lines.values():
            yield from line.decoding.flush()

    def _receive(self, raw: Raw, device: DeviceInfo, lines: dict[str, _Line]) -> Iterator[Message]:
        line = lines.get(raw.device)
        if line is None or raw.seq < line.seq or device != line.device:
            if line:
                yield from line.decoding.end_run("restart")
            given = {k: v for k, v in self._settings.items() if k in _keys(device.protocol)}
            settings, first_run = {**device.settings, **given}, raw.t_us // 1000
            decoding = Decoding(raw.device, device.protocol, settings, raw.t_us, first_run)
            line = lines[raw.device] = _Line(device, decoding, raw.seq)
            self.decodings.append(decoding)
        line.seq = raw.seq
        yield from line.decoding.feed(raw.data, raw.t_us)
