"""Captured bytes through an adapter's decoder."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from emi_daemon._internal import plugins
from emi_daemon._internal.capture import Capture
from emi_daemon._internal.export.decoding import Decoding, check_frames, open_capture
from emi_daemon._internal.export.names import Origin, readable_time
from emi_daemon._internal.export.options import ExportOptions, ExportResult, OnProgress
from emi_daemon._internal.export.output import Output
from emi_daemon.errors import EmiError
from emi_daemon.messages import Message

_MCAP_MAGIC = b"\x89MCAP"


def decode(
    path: Path,
    out: Path | BinaryIO,
    options: ExportOptions,
    *,
    protocol: str | None = None,
    settings: Mapping[str, Any] | None = None,
    log_start_us: int | None = None,
    on_progress: OnProgress | None = None,
) -> ExportResult:
    """Decode a capture, a hex log, or the raw bytes in a recording or a folder of them.

    `settings` are the adapter's keys. A log needs `protocol`, and begins at `log_start_us` or 0.
    In recordings, `protocol` picks the devices and `settings` replace the recorded ones.
    """
    protocol = protocol and plugins.protocol_name(protocol)
    with Output(out, options) as output:
        if is_recording(path):
            if log_start_us is not None:
                raise EmiError("a recording has its own times; leave out the start time")
            from emi_daemon._internal.export.replay import decode_recordings

            return decode_recordings(path, output, options, protocol, settings or {}, on_progress)
        if not protocol:
            choices = ", ".join(plugins.protocol_names())
            raise EmiError(f"a log does not name its device; give --protocol ({choices})")
        if options.devices or options.subject or options.session_id:
            raise EmiError(
                "a log holds one device and no subject; leave out --device, --subject and --session"
            )
        may_join = options.format != "jsonl"  # whose lines are the socket's, one for each packet
        decoding = Decoding(
            protocol, protocol, settings or {}, log_start_us or 0, may_join=may_join
        )
        capture = open_capture(path, decoding)
        messages = _log_messages(capture, decoding, output, on_progress)
        if options.anonymize is not None:
            output.anonymize(log_start_us or 0, log_start_us or 0)
        output.write(Origin(log_name=path.stem), messages, number=True)
        check_frames(capture, decoding)
        for sentence in [*capture.warnings(), *decoding.warnings()]:
            output.warn(sentence)
        start, end = readable_time(log_start_us or 0), readable_time(decoding.end_us)
        reaches_data = options.time_range.overlaps(log_start_us or 0, decoding.end_us)
        return output.result(f"the log runs from {start} to {end}", reaches_data=reaches_data)


def is_recording(path: Path) -> bool:
    if path.suffix.lower() == ".mcap" or path.is_dir():
        return True
    if path.exists() and not path.is_file():
        raise EmiError(f"{path} is a pipe or a device; save its bytes to a file and decode that")
    with path.open("rb") as file:
        return file.read(len(_MCAP_MAGIC)) == _MCAP_MAGIC


def _log_messages(
    capture: Capture, decoding: Decoding, output: Output, on_progress: OnProgress | None
) -> Iterator[Message]:
    size = capture.path.stat().st_size

    def advance(position: int) -> None:
        if on_progress:
            on_progress(min(position, size), size)

    def described(messages: list[Message]) -> list[Message]:
        output.descriptions[decoding.device] = decoding.descriptions
        return messages

    for chunk in capture.read(advance):
        yield from described(decoding.feed(chunk))
    yield from described(decoding.flush())
