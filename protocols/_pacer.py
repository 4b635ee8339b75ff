"""Telling which samples hold a pacer pulse."""

from collections.abc import Iterable

from protocols._readings import Event, Gap, Reading, Samples


def pacer_events(emitted: list[Reading], rows: int, paced: Iterable[range]) -> list[Reading]:
    """Return a `pacer` event for each range of rows in a block.

    `emitted` is what `emit_samples` gave for the block, which has `rows` rows, valid or not.
    """
    blocks = [reading for reading in emitted if isinstance(reading, Samples)]
    if not blocks:
        return []
    last = emitted[-1]
    invalid_at_end = (last.missing or 0) if isinstance(last, Gap) else 0
    first = blocks[-1].index + len(blocks[-1].data) + invalid_at_end - rows
    # If the signal changed, the block's first invalid rows belong to the run before.
    spans = (range(max(0, first + span.start), first + span.stop) for span in paced)
    name = blocks[-1].signal.name
    return [Event("pacer", {"samples": len(span)}, span.start, name) for span in spans if span]
