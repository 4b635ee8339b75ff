"""`emictl verify`: what recordings hold, and what they lack."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from itertools import chain
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from emi_daemon._internal.cli.arguments import add_paths_argument
from emi_daemon._internal.common.given_paths import access_advice
from emi_daemon._internal.common.text import printable
from emi_daemon._internal.recording import (
    LOSS_EVENT,
    CountJump,
    Damage,
    FileReport,
    SampleSpan,
    Verifier,
    find_copies,
    signal_name,
)
from emi_daemon._internal.sessions.amendment_files import AmendmentLog, folders_at, read_log
from emi_daemon.errors import EmiError
from emi_daemon.messages import Event, Gap

_FAILING = ("damaged", "torn", "unreadable")
_MEANINGS = {
    "collection_loss": "messages before this may not have been collected",
    "forwarding_loss": "part of a recording could not be forwarded",
    "sink_loss": "a sink lost messages",
    "clock_step": "the PC's clock was set",
    "suspend": "the PC was asleep",
    "time_slip": "the device lost time, so its times jump ahead",
    "time_ahead": "times from here on are late by error_us",
    "time_uncertain": "nothing showed how long this run was held up, so its times may be late",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_paths_argument(parser)
    parser.epilog = (
        "Exits with 1 if a file is damaged, torn or unreadable, or an amendment cannot be read. "
        "A recorded gap is not damage. No file is changed."
    )


def run(args: argparse.Namespace) -> int:
    verifier = Verifier()
    verdicts: Counter[str] = Counter()
    gaps = breaks = losses = 0
    recordings = find_copies(args.paths)
    for best, *copies in recordings:
        for path in (best, *copies):
            try:
                report = _check(verifier if path is best else Verifier(), path)
            except (EmiError, OSError) as error:
                cause = error.strerror if isinstance(error, OSError) else error
                verdict, lines = "unreadable", [str(cause)]
                if isinstance(error, PermissionError):
                    lines.append(access_advice(path))
            else:
                verdict, lines = _verdict(report), list(_lines(report))
                if path is best:
                    gaps += sum(isinstance(item, Gap) for item in report.timeline)
                    breaks += sum(isinstance(item, CountJump) for item in report.timeline)
                    losses += len(report.losses)
                else:
                    lines.insert(0, f"a copy of {best}")
            verdicts[verdict] += 1
            print(printable(f"{path}: {verdict}"), *(f"  {printable(x)}" for x in lines), sep="\n")
            print(flush=True)
    log = read_log(folders_at([*args.paths, *chain.from_iterable(recordings)]))
    if amendment_lines := list(_amendment_lines(log)):
        print(*map(printable, amendment_lines), sep="\n", end="\n\n")
    tally = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
    lacking = _many(gaps, "gap")
    lacking += f", {_many(breaks, 'break')} without a gap" if breaks else ""
    lacking += f", {_many(losses, 'report')} of lost messages" if losses else ""
    print(f"{_many(verdicts.total(), 'recording')}: {tally}; {lacking}")
    return int(any(verdicts[verdict] for verdict in _FAILING) or bool(log.problems))


def _amendment_lines(log: AmendmentLog) -> Iterator[str]:
    counts = Counter(folder for each in log.in_force() for folder in log.folders[each.id])
    for folder, count in sorted(counts.items()):
        yield (
            f"{folder}: {_many(count, 'amendment')}, which 'emictl amend --list' shows. "
            "The subjects and markers above are as recorded."
        )
    yield from map(str, log.problems)


def _check(verifier: Verifier, path: Path) -> FileReport:
    shown = sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=not shown) as progress:
        task = progress.add_task("Checking", total=path.stat().st_size)
        return verifier.check(path, lambda position: progress.update(task, completed=position))


def _verdict(report: FileReport) -> str:
    if report.is_damaged:
        return "damaged"
    if report.is_torn:
        return "torn"
    return "ok" if report.info.finished else "being written"


def _lines(report: FileReport) -> Iterator[str]:
    info = report.info
    if info.software_version:
        subject = "no subject" if info.subject is None else f"subject {info.subject}"
        subject += " (unconfirmed)" if info.unconfirmed else ""
        yield f"bed {info.bed}, {subject}, written by emi-daemon {info.software_version}"
    if info.session_id:
        yield f"session {info.session_id}"
    if not report.counts:
        yield "no messages"
    else:
        yield f"{_time(info.start_us)} to {_time(info.end_us, info.start_us)}"
        yield "messages: " + ", ".join(f"{n:,} {kind}" for kind, n in sorted(report.counts.items()))
    for item in sorted(report.timeline, key=_signal_of):
        yield f"{_signal_of(item)}: {_timeline_item(item, info.start_us)}"
    yield from map(partial(_event, day_us=info.start_us), report.time_events + report.losses)
    yield from map(partial(_storage_change, day_us=info.start_us), report.storage_changes)
    yield from map(partial(_damage, day_us=info.start_us), report.damage)
    yield from (f"DAMAGE: {flaw}" for flaw in report.flaws)
    if report.repaired:
        yield "torn when it was written, and finished later"
    if report.is_torn:
        yield (
            "TORN: the file has no end, after a crash or an incomplete copy. What it holds is "
            "readable, and the daemon finishes it when it next starts in this folder."
        )


def _signal_of(item: SampleSpan | Gap | CountJump) -> str:
    return signal_name(item) if isinstance(item, Gap) else item.signal


def _timeline_item(item: SampleSpan | Gap | CountJump, day_us: int) -> str:
    if isinstance(item, SampleSpan):
        return (
            f"{_time(item.start_us, day_us)} to {_time(item.end_us, day_us)}  "
            f"{_many(item.end_index - item.start_index, 'sample')} at {item.rate:g} Hz, "
            f"{_many(len(item.channels), 'channel')}"
        )
    when = _time(item.t_us, day_us)
    if isinstance(item, Gap):
        return f"{when}  gap, {_size(item)} ({item.reason})"
    place = "since the previous file" if item.between_files else "before this"
    if item.missing is None:
        return f"{when}  BREAK: a new run, and no gap has ended the last one {place}"
    outcome = "missing" if item.missing > 0 else "repeated"
    return f"{when}  BREAK: {_many(abs(item.missing), 'sample')} {outcome} {place}"


def _size(gap: Gap) -> str:
    if gap.missing is not None:
        return _many(gap.missing, "sample")
    return "of unknown length" if gap.reason == "lost" else "to the end of the run"


def _event(event: Event, day_us: int) -> str:
    if event.name == LOSS_EVENT:
        return _loss(event, day_us)
    known = (f"{key}={value}" for key, value in event.details.items() if value is not None)
    facts = " ".join([event.name, *known])
    return f"{event.device}: {_time(event.t_us, day_us)}  {_MEANINGS[event.name]} ({facts})"


def _loss(event: Event, day_us: int) -> str:
    details = event.details
    counts = ", ".join(f"{count:,} on {topic}" for topic, count in details["messages"].items())
    span = f"{_time(event.t_us, day_us)} to {_time(details['end_us'], day_us)}"
    return f"not recorded from {span}: {counts} ({details['reason']})"


def _storage_change(event: Event, day_us: int) -> str:
    since_us, earlier = event.details["since_us"], event.details["from"]
    start = "before" if since_us is None else f"from {_time(since_us, day_us)} to"
    return (
        f"the directory's file system changed: what was recorded {start} "
        f"{_time(event.t_us, day_us)} is in {earlier['path']} on {earlier['source']}"
    )


def _damage(damage: Damage, day_us: int) -> str:
    start = "the start" if damage.start_us is None else _time(damage.start_us, day_us)
    end = "the end" if damage.end_us is None else _time(damage.end_us, day_us)
    return (
        f"DAMAGE: {_many(damage.length, 'byte')} at offset {damage.offset:,} are unreadable; "
        f"what they held lies between {start} and {end}"
    )


def _time(t_us: int, day_us: int | None = None) -> str:
    """Return local time, with the date and zone unless they are those of `day_us`."""
    day, clock = _local(t_us)
    is_implied = day_us is not None and _local(day_us)[0] == day
    return clock if is_implied else f"{day[0]} {clock} {day[1]}"


def _local(t_us: int) -> tuple[tuple[str, str], str]:
    moment = datetime.fromtimestamp(t_us // 1_000_000, UTC).astimezone()
    return (f"{moment:%Y-%m-%d}", f"{moment:%Z}"), f"{moment:%H:%M:%S}.{t_us // 1000 % 1000:03d}"


def _many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
