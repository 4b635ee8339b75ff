"""Telling that a run had to begin before its time was known."""

from protocols._readings import Event, Gap, Reading, Samples

TIME_UNCERTAIN = "time_uncertain"


def with_uncertain_starts(readings: list[Reading]) -> list[Reading]:
    """Return `readings` with a `time_uncertain` event after the first samples of each run."""
    told: list[Reading] = []
    for reading in readings:
        follows_leading_gap = bool(told) and isinstance(told[-1], Gap) and told[-1].index == 0
        told.append(reading)
        if isinstance(reading, Samples) and (reading.index == 0 or follows_leading_gap):
            told.append(Event(TIME_UNCERTAIN, index=reading.index, signal=reading.signal.name))
    return told
