"""What `export` and `decode` share: flags, times, the progress bar and the report."""

import argparse
import re
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from functools import cache
from pathlib import Path
from typing import BinaryIO

from emi_daemon._internal.cli.arguments import add_session_options, typed_number
from emi_daemon._internal.common.text import printable
from emi_daemon._internal.common.times import to_datetime
from emi_daemon._internal.export import ExportOptions, ExportResult
from emi_daemon.errors import EmiError

_NUMBER = r"(\d{1,9}(?:\.\d+)?)"
_OFFSET = re.compile(rf"\+?(?=\d)(?:{_NUMBER}h)?(?:{_NUMBER}m(?:in)?)?(?:{_NUMBER}s?)?")
_UNIX_US = re.compile(r"\d{15,16}")
_TYPING_ERROR_US = 60_000_000  # times are typed to the minute
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder to write into (default: here; for jsonl, standard output)",
    )
    parser.add_argument(
        "--standard",
        action="store_true",
        help="write edf and wfdb as other tools expect them: typed labels, local time, millivolts",
    )
    parser.add_argument(
        "--interval",
        type=typed_number,
        metavar="SECONDS",
        help="with csv: write one table of all values and markers, with a row at this interval",
    )
    parser.add_argument(
        "--anonymize",
        metavar="PSEUDONYM",
        help="remove the subject, bed, serial numbers and texts, and hide the date",
    )
    parser.add_argument(
        "--keep-texts",
        action="store_true",
        help="with --anonymize: keep the texts of markers and alarms",
    )
    part = parser.add_argument_group(
        "which part",
        "A TIME is a date and time (2026-03-01T14:30), a time of day (14:30), an offset from the "
        "start (90s, 1h30m) or a t_us. It is local unless it ends in Z or a zone such as +01:00.",
    )
    part.add_argument("--from", dest="start", metavar="TIME", help="the first moment to include")
    part.add_argument("--to", dest="end", metavar="TIME", help="the first moment to leave out")
    part.add_argument(
        "--device", action="append", default=[], metavar="NAME", help="may be repeated"
    )
    add_session_options(part)
    signals = parser.add_argument_group("which signals")
    signals.add_argument("--leads", action="store_true", help="all ECG leads: I to aVF, V1 to V6")
    signals.add_argument(
        "--filter",
        action="append",
        default=[],
        help="such as notch50, 0.12-25 or none; implies --leads; repeat it to get a file for each",
    )
    signals.add_argument("--beats", action="store_true", help="detect and annotate heartbeats")
    signals.add_argument(
        "--max-gap",
        type=typed_number,
        metavar="SECONDS",
        default=ExportOptions.max_gap_s,
        help="begin a new file after a longer gap (default: %(default)g)",
    )


def options(
    args: argparse.Namespace,
    first_time_us: Callable[[ExportOptions], int],
    corrected_times: bool | None = None,
) -> ExportOptions:
    """Return the options. `first_time_us` gives the start that typed times count from."""
    whole = ExportOptions(
        format=args.format,
        devices=args.device,
        subject=args.subject,
        session_id=args.session,
        leads=args.leads,
        filters=args.filter,
        beats=args.beats,
        max_gap_s=args.max_gap,
        standard=args.standard,
        corrected_times=corrected_times,
        interval_s=args.interval,
        anonymize=args.anonymize,
        keep_texts=args.keep_texts,
    )
    begins_us = cache(lambda: first_time_us(whole))
    start_us = None if args.start is None else time_us(args.start, begins_us)
    end_us = None if args.end is None else time_us(args.end, begins_us, start_us)
    return replace(whole, start_us=start_us, end_us=end_us)


def out(args: argparse.Namespace) -> Path | BinaryIO:
    folder: Path | None = args.out
    return folder or (sys.stdout.buffer if args.format == "jsonl" else Path())


def absolute_time_us(
    text: str, examples: str = "2026-03-01T14:30:00", earliest_us: Callable[[], int] = lambda: 0
) -> int:
    """Return a date and time. Of one that came twice, the first from `earliest_us` on."""
    if _UNIX_US.fullmatch(text := text.strip()):
        return int(text)
    try:
        return _choose(text, datetime.fromisoformat(text.upper()), earliest_us)
    except (ValueError, OverflowError):
        raise EmiError(f"cannot read the time {text!r}; write it like {examples}") from None


def time_us(text: str, first_time_us: Callable[[], int], after_us: int | None = None) -> int:
    text = text.strip()
    if offset := _OFFSET.fullmatch(text.lower()):
        if offset[1] and not offset[2] and text[-1].isdigit():
            raise EmiError(f"the time {text!r} lacks its last unit; write {text}m for minutes")
        hours, minutes, seconds = (float(part or 0) for part in offset.groups())
        return first_time_us() + round((hours * 3600 + minutes * 60 + seconds) * 1e6)

    def earliest_us() -> int:
        return first_time_us() - _TYPING_ERROR_US if after_us is None else after_us + 1

    if _TIME_OF_DAY.fullmatch(text):
        with suppress(ValueError):
            clock = time.fromisoformat(text.upper() if text[2] == ":" else f"0{text.upper()}")
            from_us = first_time_us() - 3600 * 10**6 if after_us is None else after_us + 1
            return _choose(text, _on_the_right_day(clock, from_us), earliest_us)
    return absolute_time_us(text, "2026-03-01T14:30:00, 14:30 or 90s", earliest_us)


def _on_the_right_day(clock: time, from_us: int) -> datetime:
    """Return the first such time from `from_us` on."""
    day = to_datetime(from_us).astimezone(clock.tzinfo).date()
    moments = (datetime.combine(day + timedelta(days), clock) for days in (0, 1))
    return next(moment for moment in moments if _occurrences(moment)[-1] >= from_us)


def _occurrences(moment: datetime) -> list[int]:
    """Return the times that `moment` can mean. There are two near a change of daylight saving."""
    return sorted({_to_us(moment.replace(fold=fold)) for fold in (0, 1)})


def _choose(text: str, moment: datetime, earliest_us: Callable[[], int]) -> int:
    """Return the time of `moment`. Warn if the clocks showed it twice, and raise if never."""
    times_us = _occurrences(moment)
    if len(times_us) == 1:
        return times_us[0]
    local = {t_us: to_datetime(t_us).astimezone() for t_us in times_us}
    if any(each.replace(tzinfo=None) != moment for each in local.values()):
        raise EmiError(
            f"there was no {text} on {moment.date()}, since the clocks were put forward; "
            "give another time, or add its zone, as in +01:00"
        )
    chosen = times_us[0] if times_us[0] >= earliest_us() else times_us[1]
    taken = local.pop(chosen).isoformat()
    _warn(
        f"{text} came twice, since the clocks were put back; it is taken as {taken}. "
        f"For the other, write {local.popitem()[1].isoformat()}"
    )
    return chosen


def _to_us(moment: datetime) -> int:
    return (moment.astimezone(UTC) - to_datetime(0)) // timedelta(microseconds=1)


@contextmanager
def progress_bar(
    args: argparse.Namespace, verb: str
) -> Iterator[Callable[[int, int], None] | None]:
    """Show a progress bar, unless there is no terminal or the data itself goes to one."""
    if not sys.stderr.isatty() or (not isinstance(out(args), Path) and sys.stdout.isatty()):
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(verb, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def clean_exit_on_signals() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into an exception, so that unfinished files are removed."""

    def leave(number: int, _frame: object) -> None:
        for each in handled:  # a closing terminal sends more than one
            signal.signal(each, signal.SIG_IGN)
        raise SystemExit(128 + number)

    # Under nohup, SIGHUP is ignored and must stay so.
    handled = [n for n in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(n) == signal.SIG_DFL]
    for number in handled:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in handled:
            signal.signal(number, signal.SIG_DFL)


def _warn(sentence: str) -> None:
    print(f"emictl: warning: {printable(sentence)}", file=sys.stderr)


def report(result: ExportResult) -> int:
    for warning in (*result.private_warnings, *result.warnings):
        _warn(warning)
    for note in result.notes:
        print(f"emictl: {note}", file=sys.stderr)
    for file in result.files:
        print(printable(str(file)))
    return 0
