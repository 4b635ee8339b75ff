"""Derived leads, filters and heartbeats. `docs/signals.md` describes them.

`BeatDetector` is public. The other names serve the daemon, the exports and the viewer.
"""

from emi_daemon.dsp._beats import BeatDeriver
from emi_daemon.dsp._detector import BeatDetector
from emi_daemon.dsp._filter import FilterDeriver
from emi_daemon.dsp._filter_spec import DEFAULT_FILTER, FILTER_PRESETS, FilterSpec
from emi_daemon.dsp._leads import LeadDeriver

__all__ = [
    "DEFAULT_FILTER",
    "FILTER_PRESETS",
    "BeatDeriver",
    "BeatDetector",
    "FilterDeriver",
    "FilterSpec",
    "LeadDeriver",
]
