"""Recordings: MCAP files that stay readable when torn or damaged.

`docs/recording-format.md` describes the files. Every call here blocks on the disk.
"""

from emi_daemon.recording._follow import Entry, Follower
from emi_daemon.recording._holds import Cursor, Hold
from emi_daemon.recording._names import find_recordings
from emi_daemon.recording._reader import RecordingInfo, describe, read
from emi_daemon.recording._repair import repair
from emi_daemon.recording._scan import Damage
from emi_daemon.recording._writer import RecordingWriter

__all__ = [
    "Cursor",
    "Damage",
    "Entry",
    "Follower",
    "Hold",
    "RecordingInfo",
    "RecordingWriter",
    "describe",
    "find_recordings",
    "read",
    "repair",
]
