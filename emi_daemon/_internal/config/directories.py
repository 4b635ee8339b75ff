"""Whether the folders that a config names can be there, for `--check`.

A start does not refuse them: it records what it can, and the sink tells of its trouble.
"""

import errno
import os
import re
import stat
from pathlib import Path

from emi_daemon._internal.common.validation import ConfigError, Problems
from emi_daemon._internal.config.model import Config

# The daemon would make a folder of this very name, which is not where the user will look.
_FOREIGN_NAMES = (
    (r"\$\{?\w.*|%\w+%", "the config does not expand variables; write the whole path, or use ~"),
    (r"[A-Za-z]:(\\.*)?", "this is a Windows path; write a Linux one, such as /var/lib/emi-daemon"),
)


def check_directories(config: Config, source: str) -> None:
    """Raise `ConfigError` with a line for each path that is blocked or seems mistyped."""
    state, socket = config.site.state_directory, config.socket.path
    directories = [
        *([("site.state_directory", state)] if state else []),
        ("socket.path", socket.parent),
        *(
            (f"sinks.{name}", directory)
            for name, sink in config.sinks.items()
            for directory in sink.settings.directories()
        ),
    ]
    problems = Problems(Path.cwd())
    for key, directory in directories:
        if obstacle := _obstacle(directory) or (key == "socket.path" and _not_a_socket(socket)):
            problems.add(key, f"{obstacle}; move it, or choose another path")
        elif cause := _foreign_name(directory):
            problems.add(key, f"the folder would be {directory}, because {cause}")
    if problems.lines:
        raise ConfigError("\n".join(f"{source}: {line}" for line in problems.lines))


def _obstacle(directory: Path) -> str | None:
    """Return what keeps it from being a folder, as far as this user can see."""
    for path in (*reversed(directory.parents), directory):
        try:
            if not stat.S_ISDIR(path.stat().st_mode):
                return f"{path} is a file, not a folder"
        except OSError as error:
            if error.errno == errno.ENAMETOOLONG:
                return f"{path} has too long a name"
            is_broken = error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP)
            if is_broken and os.path.lexists(path):
                return f"{path} is a link to {path.readlink()}, which leads nowhere"
            break
    return None


def _foreign_name(directory: Path) -> str | None:
    """Return why a folder that does not exist yet seems to be named by mistake."""
    for path in (directory, *directory.parents):
        for form, cause in _FOREIGN_NAMES:
            if re.fullmatch(form, path.name) and not os.path.lexists(path):
                return cause
    return None


def _not_a_socket(path: Path) -> str | None:
    try:
        return None if stat.S_ISSOCK(path.lstat().st_mode) else f"{path} is not a socket"
    except OSError:
        return None
