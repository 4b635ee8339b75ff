"""Reading recordings, torn, damaged and growing ones too. See `docs/recording-format.md`."""

from emi_daemon._internal.recording import Damage, RecordingInfo, describe, find_recordings, read

__all__ = ["Damage", "RecordingInfo", "describe", "find_recordings", "read"]
