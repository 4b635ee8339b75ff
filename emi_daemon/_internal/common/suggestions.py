"""What a user may have meant."""

from collections.abc import Iterable
from difflib import SequenceMatcher

_ALIKE = 0.65
_PART_OF_NAME = 2


def suggest(name: str, choices: Iterable[str]) -> str:
    """What to say after "unknown": the nearest choices, or else all of them."""
    likeness = {choice: _likeness(name.lower(), choice.lower()) for choice in sorted(choices)}
    if not likeness:
        return "there are none"
    if (best := max(likeness.values())) < _ALIKE:
        return f"choose from {', '.join(likeness)}"
    nearest = (f"'{choice}'" for choice, score in likeness.items() if score == best)
    return f"did you mean {' or '.join(nearest)}?"


def _likeness(typed: str, choice: str) -> float:
    """Beyond typos: `baudrate` is `baud`, `dir` is `directory` and `sample_rate` is `rate`."""
    if typed in choice.split("."):  # `csi` is `csm.csi`, however much it looks like another
        return _PART_OF_NAME + (typed == choice)
    shorter, longer = sorted((typed, choice), key=len)
    bonus = len(shorter) >= 3 and (longer.startswith(shorter) or choice in typed.split("_"))
    return SequenceMatcher(None, typed, choice).ratio() + bonus
