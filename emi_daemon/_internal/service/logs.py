"""Log lines for the journal or a terminal."""

import json
import logging
import os
import queue
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import structlog
from structlog.typing import EventDict

from emi_daemon._internal.common.text import printable

LEVELS = {"error": 3, "warning": 4, "info": 6, "debug": 7}
"""Each with its syslog priority."""

_MAX_QUEUED = 1000
_FLUSH_SECONDS = 1.0


class _Writer:
    """Writes on a thread: a stalled journal or a paused terminal must not stall the loop."""

    def __init__(self) -> None:
        self._lines: queue.Queue[str | None] = queue.Queue(_MAX_QUEUED)
        self._dropped = 0
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def msg(self, line: str) -> None:
        try:
            self._lines.put_nowait(line)
        except queue.Full:
            self._dropped += 1

    debug = info = warning = error = critical = exception = msg

    def close(self) -> None:
        with suppress(queue.Full):
            self._lines.put(None, timeout=_FLUSH_SECONDS)
        self._thread.join(_FLUSH_SECONDS)

    def _work(self) -> None:
        while (line := self._lines.get()) is not None:
            if dropped := self._dropped:
                self._dropped -= dropped
                line += f"\n({dropped} log lines were dropped)"
            data = f"{line}\n".encode(errors="replace")
            with suppress(OSError):
                while data:
                    data = data[os.write(sys.stderr.fileno(), data) :]


def _is_journal() -> bool:
    stream = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def _field(key: str, value: object) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return f"{key}={json.dumps(text, ensure_ascii=False) if ' ' in text else text}"


def _render(fields: EventDict, level: str, for_journal: bool) -> str:
    error = fields.pop("exc_info", None)
    error = sys.exception() if error is True else error
    part = fields.pop("device", None) or fields.pop("sink", None)
    words = [f"{part}:"] if part else []
    words += [str(fields.pop("event")), *(_field(*item) for item in fields.items())]
    lines = [" ".join(words)]
    if error:
        # Without local variables, which could hold a subject or a marker.
        lines += "".join(traceback.format_exception(error)).splitlines()
    if for_journal:  # it adds the time itself, and reads the priority from each line's start
        return "\n".join(f"<{LEVELS.get(level, 3)}>{printable(line)}" for line in lines)
    return f"{time.strftime('%Y-%m-%d %H:%M:%S')} {level:<7} " + "\n".join(map(printable, lines))


@contextmanager
def logging_to_stderr(level: str) -> Iterator[None]:
    writer, for_journal = _Writer(), _is_journal()

    def render(_logger: Any, _method: str, fields: EventDict) -> str:
        return _render(fields, fields.pop("level"), for_journal)

    structlog.configure(
        processors=[structlog.processors.add_log_level, render],
        wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, level.upper())),
        logger_factory=lambda *_: writer,
    )
    try:
        yield
    finally:
        writer.close()
