"""Recordings: MCAP files that stay readable when torn or damaged.

`docs/recording-format.md` describes the files. Every call here blocks on the disk.
"""

from emi_daemon._internal.recording.backlog import Backlog
from emi_daemon._internal.recording.blocks import joined, rows_of
from emi_daemon._internal.recording.checkpoints import ConsumerCheckpoint, Cursor
from emi_daemon._internal.recording.codec import UnrecordableError, pack
from emi_daemon._internal.recording.column_reader import (
    PacketTimes,
    ValueColumns,
    read_heart_rates,
    read_packet_times,
    read_values,
)
from emi_daemon._internal.recording.continuity import (
    RowGrid,
    follows,
    is_same_signal,
    last_row_us,
    signal_name,
    tolerance_us,
)
from emi_daemon._internal.recording.describing import (
    UNCONFIRMED_EVENT,
    OnlyDamageError,
    describe_all,
    describe_each,
    with_confirmations,
)
from emi_daemon._internal.recording.file import open_recording
from emi_daemon._internal.recording.file_names import label_of, number_of, numbered
from emi_daemon._internal.recording.finding import find_copies, find_recordings
from emi_daemon._internal.recording.follower import Entry, Follower
from emi_daemon._internal.recording.identities import read_with_identities
from emi_daemon._internal.recording.losses import (
    LOSS_EVENT,
    STORAGE_EVENT,
    LossNote,
    NotesLosses,
    gap_for,
    loss_event,
)
from emi_daemon._internal.recording.metadata import FileMetadata
from emi_daemon._internal.recording.outdated_notes import without_recorded
from emi_daemon._internal.recording.position import RunPosition, advance, ends_run
from emi_daemon._internal.recording.reader import RecordingInfo, describe, read, topics_in
from emi_daemon._internal.recording.repairing import is_finished, repair
from emi_daemon._internal.recording.retention import prune
from emi_daemon._internal.recording.runs import close_runs
from emi_daemon._internal.recording.sample_block import SampleBlock, packets_of
from emi_daemon._internal.recording.scan import Damage
from emi_daemon._internal.recording.selection import NeedsCounts
from emi_daemon._internal.recording.verify import CountJump, FileReport, SampleSpan, Verifier
from emi_daemon._internal.recording.writer import RecordingWriter

__all__ = [
    "LOSS_EVENT",
    "STORAGE_EVENT",
    "UNCONFIRMED_EVENT",
    "Backlog",
    "ConsumerCheckpoint",
    "CountJump",
    "Cursor",
    "Damage",
    "Entry",
    "FileMetadata",
    "FileReport",
    "Follower",
    "LossNote",
    "NeedsCounts",
    "NotesLosses",
    "OnlyDamageError",
    "PacketTimes",
    "RecordingInfo",
    "RecordingWriter",
    "RowGrid",
    "RunPosition",
    "SampleBlock",
    "SampleSpan",
    "UnrecordableError",
    "ValueColumns",
    "Verifier",
    "advance",
    "close_runs",
    "describe",
    "describe_all",
    "describe_each",
    "ends_run",
    "find_copies",
    "find_recordings",
    "follows",
    "gap_for",
    "is_finished",
    "is_same_signal",
    "joined",
    "label_of",
    "last_row_us",
    "loss_event",
    "number_of",
    "numbered",
    "open_recording",
    "pack",
    "packets_of",
    "prune",
    "read",
    "read_heart_rates",
    "read_packet_times",
    "read_values",
    "read_with_identities",
    "repair",
    "rows_of",
    "signal_name",
    "tolerance_us",
    "topics_in",
    "with_confirmations",
    "without_recorded",
]
