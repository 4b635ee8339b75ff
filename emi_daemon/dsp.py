"""The streaming QRS detector. See `docs/signals.md`."""

from emi_daemon._internal.dsp import BeatDetector

__all__ = ["BeatDetector"]
