"""Derived leads, filters and heartbeats. `docs/signals.md` describes them."""

from emi_daemon._internal.dsp._beats import BeatDeriver
from emi_daemon._internal.dsp._detector import BeatDetector
from emi_daemon._internal.dsp._filter import FilterDeriver
from emi_daemon._internal.dsp._filter_spec import DEFAULT_FILTER, FilterSpec
from emi_daemon._internal.dsp._lead_choice import ecg_leads
from emi_daemon._internal.dsp._leads import LeadDeriver, has_limb_leads

__all__ = [
    "DEFAULT_FILTER",
    "BeatDeriver",
    "BeatDetector",
    "FilterDeriver",
    "FilterSpec",
    "LeadDeriver",
    "ecg_leads",
    "has_limb_leads",
]
