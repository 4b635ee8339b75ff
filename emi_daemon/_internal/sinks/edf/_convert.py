"""The `edf` sink's child process: converts each finished recording once.

It may be killed at any moment. So it works in a hidden folder, moves whole files into place, and
only then notes the recording as done and lets retention have it.
"""

import errno
import fcntl
import os
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path

import msgspec

from emi_daemon._internal import recording
from emi_daemon._internal.common.disk import PRIVATE_DIRECTORY, PRIVATE_FILE
from emi_daemon._internal.export import ExportOptions, NothingToExportError, claim
from emi_daemon._internal.export.from_recordings import export
from emi_daemon._internal.sinks.edf._job import Job, Report
from emi_daemon.errors import EmiError

_NICENESS = 10
_LAST_RECORDING_WAIT_S = 4.0
_POLL_S = 0.1
_ROOM_FACTOR = 10  # the scratch file and the EDF, against the compressed recording
_SPARE_BYTES = 50 * 10**6  # left for the recording, which may share the disk
_RECENT_FILES = 5


def convert(job: Job) -> Report:
    report, directory = Report(), Path(job.directory)
    done = directory / ".converted"
    try:
        directory.mkdir(PRIVATE_DIRECTORY, parents=True, exist_ok=True)
        done.mkdir(PRIVATE_DIRECTORY, exist_ok=True)
        with (done / ".lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # a killed daemon's child may still be at work
            _convert_all(job, done, report)
    except OSError as error:
        # Not the error's file name, which may hold the subject.
        report.fault = f"cannot convert recordings into {directory}: {error.strerror}"
    return report


def _convert_all(job: Job, done: Path, report: Report) -> None:
    recordings = Path(job.recordings)
    if not recordings.is_dir():  # its recorder has yet to make it, or tells why it cannot
        return
    recent = recording.numbered(recordings)[-_RECENT_FILES:]
    deadline = time.monotonic() + _LAST_RECORDING_WAIT_S * job.is_last
    # Newest first: at shutdown there may be time for only one.
    for number, path in enumerate(_unconverted(recordings, done)):
        try:
            if _is_finished(path, deadline if number == 0 else 0):
                _convert_one(path, Path(job.directory), job)
                if _is_damaged(path):
                    report.warning = f"{path.name} is damaged; emictl verify shows what is lost"
                (done / path.name).touch(PRIVATE_FILE)
                report.converted += 1
        except FileNotFoundError:
            if path.exists():  # otherwise a user took it meanwhile
                raise
        except EmiError as error:
            report.warning = f"cannot convert {path.name}: {error}"
    # An older one that is still undone is beyond help, and must not stop retention for ever.
    if recent:
        needed = next((path for path in recent if not (done / path.name).exists()), recent[-1])
        recording.Hold(recordings, job.sink).save(recording.Cursor(needed.name))


def _unconverted(recordings: Path, done: Path) -> list[Path]:
    named = recordings.glob("[!.]*.mcap")
    paths = [path for path in named if not (done / path.name).exists() and path.is_file()]
    return recording.find_recordings(paths)[::-1] if paths else []


def _is_finished(path: Path, deadline: float) -> bool:
    try:
        while not recording.is_finished(path):
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_S)
    except PermissionError as error:
        raise EmiError(error.strerror) from error
    return True


def _is_damaged(path: Path) -> bool:
    with recording.open_recording(path) as file:
        return any(isinstance(piece, recording.Damage) for piece in file.pieces())


def _convert_one(path: Path, directory: Path, job: Job) -> None:
    """The export's warnings are not the sink's: the files themselves tell of every loss."""
    if not recording.describe(path).end_us:  # repaired from nothing
        return
    workshop = directory / ".converting"
    shutil.rmtree(workshop, ignore_errors=True)
    if shutil.disk_usage(directory).free < _ROOM_FACTOR * path.stat().st_size + _SPARE_BYTES:
        raise OSError(errno.ENOSPC, "too little free space")
    options = ExportOptions(format="edf", leads=job.leads, beats=job.beats)
    try:
        with suppress(NothingToExportError):
            for file in export([path], workshop, options).files:
                file.replace(directory / f"{claim(directory, file.stem, file.suffix)}{file.suffix}")
    finally:
        shutil.rmtree(workshop, ignore_errors=True)


def main() -> None:
    job = msgspec.json.decode(sys.argv[1], type=Job)
    if not job.is_last:
        os.nice(_NICENESS)
    sys.stdout.buffer.write(msgspec.json.encode(convert(job)))


if __name__ == "__main__":
    main()
