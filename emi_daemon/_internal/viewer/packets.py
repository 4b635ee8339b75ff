"""The binary form of every answer to the page. `js/api.js` unpacks it."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from msgspec.structs import asdict, replace

from emi_daemon._internal.common.topics import signal_name
from emi_daemon._internal.descriptions import described_in
from emi_daemon._internal.overview import Overview, PlotColumns, reduce
from emi_daemon._internal.sessions.spectrogram import eeg_channels
from emi_daemon._internal.sheet import has_limb_ecg
from emi_daemon._internal.viewer.conditioning import DisplayBlock, is_ecg
from emi_daemon.messages import Status, encode
from protocols import ValueDescription


def pack(messages: Iterable[object] = (), **fields: Any) -> bytes:
    """Return the length of a JSON object, that object, and the samples' rows as 32-bit floats.

    The descriptions in a status go ahead of it as a message of their own, unless they repeat.
    """
    described: list[object] = []
    rows: list[bytes] = []
    last_descriptions: dict[str, object] = {}
    for message in messages:
        if isinstance(message, DisplayBlock):
            described.append(_without_rows(message))
            rows.append(message.physical().astype("<f4").tobytes())
        elif isinstance(message, Status):
            if last_descriptions.get(message.topic) != message.descriptions:
                last_descriptions[message.topic] = message.descriptions
                found = described_in(message)
                described.append(descriptions_message(message.device, message.t_us, found))
            described.append(replace(message, descriptions={}))
        else:
            described.append(message)
    head = encode({**fields, "messages": described})
    head += b" " * (-len(head) % 4)
    return b"".join([len(head).to_bytes(4, "little"), head, *rows])


def descriptions_message(
    device: str, t_us: int, descriptions: Mapping[str, ValueDescription]
) -> dict[str, object]:
    """Return descriptions as the page takes them, with no field left out."""
    return {
        "type": "descriptions",
        "topic": f"{device}.descriptions",
        "t_us": t_us,
        "descriptions": {name: asdict(each) for name, each in descriptions.items()},
    }


def _without_rows(samples: DisplayBlock) -> dict[str, object]:
    names = ("type", "topic", "t_us", "run", "index", "rate", "channels", "unit", "filter")
    return {name: getattr(samples, name) for name in names} | {
        "measured": samples.measured,
        "rows": len(samples.data),
        "isJoined": samples.follows_last,
        "isEcg": is_ecg(samples),
        "isEeg": bool(eeg_channels(signal_name(samples), samples.channels)),
        "isPrintable": has_limb_ecg(samples),
    }


def pack_lanes(overview: Overview, columns: PlotColumns, keys: Collection[str] | None) -> bytes:
    """Pack the view of a range, and what holds for the whole session."""
    trend_fields = ("key", "source", "label", "unit")
    signal_fields = ("name", "missing", "causes")
    return pack(
        view=reduce(overview, columns, keys),
        choices=[{name: getattr(t, name) for name in trend_fields} for t in overview.trends],
        signals=[{name: getattr(s, name) for name in signal_fields} for s in overview.signals],
        cautions=overview.cautions,
        lacks_beats=overview.lacks_beats,
    )
