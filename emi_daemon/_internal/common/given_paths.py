"""The paths of recordings as users give them, and why one may not be read."""

import os
from contextlib import suppress
from pathlib import Path

from emi_daemon._internal.common.groups import group_name
from emi_daemon.errors import EmiError


def given_path(path: str | os.PathLike[str]) -> Path:
    """Return it as a `Path`, but refuse an empty one, which would mean the working folder."""
    if not os.fspath(path):
        raise EmiError("the path is empty; is a variable not set? For the working folder, give '.'")
    return Path(path)


class RecordingAccessError(EmiError, PermissionError):
    """The user may not look into a folder of recordings. Its text says how to get access."""

    def __str__(self) -> str:
        return f"{self.filename}: {self.strerror}. {access_advice(Path(self.filename))}"


def access_advice(path: Path) -> str:
    """Return what to do about a recording or folder that may not be read."""
    group = "the group that owns the recordings"
    for each in (path, *path.parents):  # in a closed folder, even a file's group is hidden
        with suppress(OSError):
            group = f"the group {group_name(each.stat().st_gid)}"
            break
    return (
        f"To read recordings, you must be in {group} (log in again after you join it), "
        "and the mcap sink must have recorded them with group_readable = true"
    )
