"""Streams of messages into the chosen format."""

from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Protocol, Self

from msgspec.structs import replace

from emi_daemon._internal.descriptions import described_in
from emi_daemon._internal.export.anonymizer import Anonymizer
from emi_daemon._internal.export.folder import WRITE_ERRORS, Descriptions, Folder, Target
from emi_daemon._internal.export.interval_table import IntervalTable
from emi_daemon._internal.export.json_lines import JsonLines
from emi_daemon._internal.export.names import Origin, readable_time
from emi_daemon._internal.export.options import ExportOptions, ExportResult, NothingToExportError
from emi_daemon._internal.export.waveforms import WaveformExport
from emi_daemon._internal.recording import SampleBlock
from emi_daemon._internal.sessions.derivation import parse_filters
from emi_daemon.errors import EmiError
from emi_daemon.messages import Beat, Contact, Message, Status

_MAX_WARNINGS = 50
_WITHHELD = (
    "the input gave warnings that name files or true times, so do not share those; "
    "`emictl export` and `emictl decode` print them"
)


class _Format(Protocol):
    def write(self, message: Message) -> None: ...

    def finish(self) -> None: ...


class SessionOutput:
    """Takes the messages of one session, those of the warm-up included."""

    def __init__(
        self,
        format: _Format,
        options: ExportOptions,
        descriptions: Descriptions,
        anonymizer: Anonymizer | None,
    ) -> None:
        self._format, self._options = format, options
        self._descriptions, self._anonymizer = descriptions, anonymizer
        self._earlier_contacts: dict[str, Contact] = {}

    def write(self, message: Message) -> None:
        if self._anonymizer:
            if not (anonymous := self._anonymizer.message(message)):
                return
            message = anonymous
        if isinstance(message, Status) and self._options.needs_descriptions:
            known = self._descriptions.get(message.device, {})
            self._descriptions[message.device] = {**known, **described_in(message)}
        if (start_us := self._options.start_us) is not None:
            self._repeat_contact(message, start_us)
        if not (self._options.beats and isinstance(message, Beat)):
            self._format.write(message)

    def finish(self) -> None:
        self._format.finish()

    def _repeat_contact(self, message: Message, start_us: int) -> None:
        """Repeat at the start of the range the contact that held there."""
        latest_us = message.packet_t_us[-1] if isinstance(message, SampleBlock) else message.t_us
        if latest_us < start_us:
            if isinstance(message, Contact):
                self._earlier_contacts[message.device] = message
        elif contact := self._earlier_contacts.pop(message.device, None):
            self._format.write(replace(contact, t_us=start_us, retained=True))


class Output:
    """The folder or stream of one export, and its warnings."""

    def __init__(self, out: Path | BinaryIO, options: ExportOptions) -> None:
        if not isinstance(out, Path) and options.format != "jsonl":
            raise EmiError(f"the format {options.format} needs a folder to write into")
        parse_filters(options.filters)  # refuse a bad one before any work is done
        self._options = options
        self._out = Folder(out) if isinstance(out, Path) else out
        self._stack = ExitStack()
        self.descriptions: Descriptions = {}
        """Statuses add to these. A log has no status, so its caller must."""
        self._anonymizer: Anonymizer | None = None
        self._warnings: dict[str, bool] = {}  # whether each may identify the subject
        self._streams: list[JsonLines] = []

    def __enter__(self) -> Self:
        if isinstance(self._out, Folder):
            self._stack.enter_context(self._out)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        if isinstance(error, OSError) and error.errno in WRITE_ERRORS:
            error.filename = "the output"  # a folder gives its own name
        self._stack.__exit__(kind, error, trace)

    def warn(self, sentence: str, identifies: bool = True) -> None:
        """Keep a warning. One about the input may name its files, subject and true times."""
        if len(self._warnings) >= _MAX_WARNINGS:
            sentence, identifies = (
                "there are more warnings; `emictl verify` lists all damage",
                False,
            )
        self._warnings[sentence] = identifies

    def anonymize(self, start_us: int, end_us: int) -> None:
        """Give the span of the one subject's data, which an anonymous export needs first."""
        self._anonymizer = Anonymizer(self._options, start_us, end_us)

    def open(self, origin: Origin, *, number: bool = False) -> SessionOutput:
        """Begin a session's files. `number` gives `seq` to messages that never passed the bus."""
        out, options, warn = self._out, self._options, partial(self.warn, identifies=False)
        if options.anonymize is not None:
            if not self._anonymizer:
                raise RuntimeError("an anonymous export was opened before its span was given")
            origin, options, number = (
                self._anonymizer.origin(origin),
                self._anonymizer.options,
                True,
            )
        format: _Format
        if not isinstance(out, Folder) or options.format == "jsonl":
            self._streams.append(format := JsonLines(out, origin, options, warn, number))
        else:
            target, interval_s = (
                Target(out, origin, options, self.descriptions, warn),
                options.interval_s,
            )
            format = IntervalTable(target, interval_s) if interval_s else WaveformExport(target)
        return SessionOutput(format, options, self.descriptions, self._anonymizer)

    def write(self, origin: Origin, messages: Iterable[Message], *, number: bool = False) -> None:
        """Write a whole session, as `open` would."""
        session = self.open(origin, number=number)
        for message in messages:
            session.write(message)
        session.finish()

    def result(self, hint: str, *, reaches_data: bool = True) -> ExportResult:
        """Return what was written, or raise with `hint`, which says what there is.

        `reaches_data` tells whether the input has any time in the range that was asked for.
        """
        files = self._out.files if isinstance(self._out, Folder) else []
        subjects = {each.origin.subject for each in self._streams if each.has_streamed}
        if not files and not subjects:
            wanted = "messages" if self._options.has_values else "samples"
            limits = {"from": self._options.start_us, "before": self._options.end_us}
            where = " and".join(
                f" {k} {readable_time(t)}" for k, t in limits.items() if t is not None
            )
            problem = f"nothing to export: there are no {wanted}{where}; {hint}"
            if reaches_data and not self._options.has_values:
                problem += "\nvalues and markers alone need the format csv, jsonl or vital"
            raise NothingToExportError("\n".join([*self._warnings, problem]))
        if len(subjects) > 1:
            self.warn("this stream holds several subjects; --out gives each its own file")
        if not self._anonymizer:
            return ExportResult(files, list(self._warnings))
        private = [sentence for sentence, identifies in self._warnings.items() if identifies]
        shared = [sentence for sentence in self._warnings if sentence not in private]
        shared += [_WITHHELD] * bool(private)
        return ExportResult(files, shared, private, self._anonymizer.notes())
