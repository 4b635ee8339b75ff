"""What the recordings at some paths are, and which of them have an unconfirmed subject."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from emi_daemon._internal.common.given_paths import access_advice
from emi_daemon._internal.recording.finding import find_recordings
from emi_daemon._internal.recording.reader import RecordingInfo, describe, read
from emi_daemon._internal.recording.scan import Damage
from emi_daemon.errors import EmiError
from emi_daemon.messages import Message

UNCONFIRMED_EVENT = "subject_unconfirmed"


class OnlyDamageError(EmiError):
    """The recordings are damaged, and no message is left in any of them."""


def describe_each(
    paths: Iterable[Path | str], on_problem: Callable[[str], None]
) -> Iterator[RecordingInfo]:
    """Yield what each recording is. One that is unreadable does not hide the others."""
    has_advised = False
    for path in find_recordings(paths):
        try:
            info = describe(path)
        except EmiError as error:
            on_problem(str(error))
        except OSError as error:
            problem = f"cannot read {path}: {error.strerror}"
            if isinstance(error, PermissionError) and not has_advised:
                problem, has_advised = f"{problem}. {access_advice(path)}", True
            on_problem(problem)
        else:
            if info.end_us:
                yield info
            else:
                on_problem(f"{path} is empty")


def describe_all(paths: Iterable[Path | str], warn: Callable[[str], None]) -> list[RecordingInfo]:
    """Return what each readable recording is, or raise `EmiError` if there is none."""
    problems: list[str] = []
    if not (infos := list(describe_each(paths, problems.append))):
        raise EmiError("\n".join(problems))
    if all(_holds_only_damage(info.path) for info in infos):
        problems += (f"{info.path} is damaged, and nothing in it can be read" for info in infos)
        raise OnlyDamageError("\n".join(problems))
    for problem in problems:
        warn(f"left out: {problem}")
    return infos


def _holds_only_damage(path: Path) -> bool:
    damage: list[Damage] = []
    is_empty = not any(read(path, types=Message.__subclasses__(), on_damage=damage.append))
    return is_empty and bool(damage)


def with_confirmations(infos: Sequence[RecordingInfo]) -> list[RecordingInfo]:
    """Clear `unconfirmed` wherever a later recording of the same session is confirmed.

    The recordings come in recorded order. That alone does not make one later, since a note of what
    was lost before a crash is written after it.
    """
    confirmed: dict[str | None, list[tuple[int, RecordingInfo]]] = {}
    for place, info in enumerate(infos):
        if info.session_id and not info.unconfirmed:
            confirmed.setdefault(info.session_id, []).append((place, info))

    def is_confirmed_later(place: int, info: RecordingInfo) -> bool:
        # After a confirmation in the first second, a device's first rows can precede the restart.
        return any(
            other.start_us > info.start_us or (other_place > place and other.end_us > info.end_us)
            for other_place, other in confirmed.get(info.session_id, ())
        )

    return [
        replace(info, unconfirmed=False)
        if info.unconfirmed and is_confirmed_later(place, info)
        else info
        for place, info in enumerate(infos)
    ]
