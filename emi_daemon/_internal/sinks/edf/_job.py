"""What the sink and its child process tell each other, as JSON."""

import msgspec


class Job(msgspec.Struct, frozen=True):
    recordings: str
    directory: str
    sink: str
    leads: bool
    beats: bool
    is_last: bool
    """The daemon is stopping: wait for the open recording, and hurry."""


class Report(msgspec.Struct):
    converted: int = 0
    warning: str | None = None
    fault: str | None = None
