"""The current session: whose data this is, kept on disk so that a restart does not change it."""

import asyncio
import uuid
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import structlog
from msgspec.structs import replace

from emi_daemon._internal.common.mounts import Location
from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.recording import UNCONFIRMED_EVENT
from emi_daemon._internal.service import resuming
from emi_daemon._internal.service.resuming import Moment, SavedSession
from emi_daemon._internal.service.saved_state import Places, SavedState
from emi_daemon._internal.service.session_bus import SessionBus
from emi_daemon._internal.timing.host_clock import HostClock
from emi_daemon.messages import DAEMON, Event, Message, Session

_ROOM_BYTES = 4096
_DISK_SECONDS = 1.0
# After a crash, the last data seems older than it is by up to this, or a twentieth of the limit.
_SAVE_INTERVAL_SECONDS = 10.0
_POLL_SECONDS = 0.25
_AWAKE_US = 2_000_000  # a packet that comes when a suspend is noticed was measured within this

log = structlog.get_logger()


class Sessions:
    """Decides the session at start-up and on request, publishes it and saves it."""

    def __init__(
        self, bus: SessionBus, clock: HostClock, places: Places, resume_minutes: float, bed: str
    ) -> None:
        self.state = SavedState(
            places, "subject.json", SavedSession, clock.now_us, _ROOM_BYTES, remove_outdated=True
        )
        self.earlier_locations: Mapping[str, Location | None] = {}
        """Where the directories were when the daemon last ran."""
        self._bus, self._clock, self._places = bus, clock, places
        self._resume_minutes, self._bed = resume_minutes, bed
        self._boot_id = resuming.boot_id()
        self._current = self._new_session(None, self._now())
        self._cause: str | None = None
        self._has_new_data = False
        self._must_be_saved = 0
        self._changing = asyncio.Lock()
        self._slept_us: asyncio.Queue[int] = asyncio.Queue()
        bus.subscribe(self._note_data, ["*.samples", "*.values", f"{DAEMON}.marker"])

    def status(self) -> dict[str, str | bool | None]:
        current = self._current
        return {name: getattr(current, name) for name in ("subject", "session_id", "unconfirmed")}

    def warnings(self) -> list[str]:
        return [each for each in (self._subject_warning(), self._saving_warning()) if each]

    async def resume(self) -> None:
        """Publish the session with which the daemon starts."""
        found = await self.state.load()
        if found.copies:
            latest = found.copies[0]
            self.earlier_locations = latest.directories
            if not latest.last_data:
                found.copies[0] = await self._upgraded(latest)
        resumed, self._cause = resuming.judge(found, self._now(), self._resume_minutes, self._bed)
        self._current = replace(resumed, has_stopped=False) if resumed else self._current
        now_us = self._clock.now_us()
        self._bus.last_subject_until_us = min(self._current.last_subject_until_us, now_us)
        self._bus.publish(self._message(now_us))
        self.state.save(self._current)

    def tell_cause(self) -> None:
        """Log and record why there is no subject, or only an unconfirmed one."""
        if warning := self._subject_warning():
            log.warning(warning)
            name = UNCONFIRMED_EVENT if self._current.unconfirmed else "subject_not_resumed"
            t_us, details = self._clock.now_us(), {"cause": self._cause}
            self._bus.publish(Event(topic=f"{DAEMON}.event", t_us=t_us, name=name, details=details))

    async def begin(self, subject: str | None, earlier_by_us: int = 0) -> str | None:
        """Begin a session, or confirm the present one if `subject` is its subject.

        Returns a warning if that could not be saved.
        """
        async with self._changing:
            now, before = self._now(), self._current
            goes_on = subject is not None and subject == before.subject
            if goes_on:
                self._current = replace(before, unconfirmed=False, last_data=now)
            else:
                until_us = before.last_subject_until_us if before.subject is None else now.t_us
                new = self._new_session(subject, now)
                self._current = replace(new, last_subject_until_us=until_us)
            self._cause = None
            change = self.state.save(self._current)
            message = self._message(now.t_us - earlier_by_us)
            saving = asyncio.create_task(self.state.settle())
            if goes_on:
                self._bus.publish(message)
            else:  # not as a task: what came before that started would go to the last subject
                await self._bus.change_session(message)
            await saving
            self._must_be_saved = change
        if warning := self._saving_warning():
            log.warning(warning)
        return warning

    def note_suspend(self, duration_us: int) -> None:
        self._slept_us.put_nowait(duration_us)

    async def run(self) -> None:
        """Keep the saved time of the last data fresh, and end a session after a long suspend."""
        interval = min(_SAVE_INTERVAL_SECONDS, 60 * self._resume_minutes / 20)
        saved_at, saved = self._clock.now(), self._current
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    slept_us = await self._slept_us.get()
                await self._wake(slept_us)
            self._date_new_data()
            is_due = interval > 0 and self._clock.now() - saved_at >= interval
            if is_due and saved != self._current:
                saved_at, saved = self._clock.now(), self._current
                self.state.save(saved)

    async def finish_changing(self) -> None:
        """Wait until no message is held back for a change of session."""
        async with self._changing:
            pass

    def save_clean_stop(self) -> None:
        self._date_new_data()
        self.state.save(replace(self._current, has_stopped=True))

    async def _wake(self, slept_us: int) -> None:
        """A PC that slept was as good as switched off."""
        cause = resuming.too_long_ago(slept_us / 1e6, self._resume_minutes)
        if cause and self._current.subject is not None:
            await self.begin(None, earlier_by_us=_AWAKE_US)
            self._cause = f"the PC was asleep, {cause}"
            self.tell_cause()

    async def _upgraded(self, saved: SavedSession) -> SavedSession:
        """Complete a record that has only a subject. Its `change` is when that was set."""
        written_us = 0
        with suppress(TimeoutError):
            look = partial(resuming.last_written_us, list(self._places.directories()))
            written_us = await asyncio.wait_for(in_thread(look), _DISK_SECONDS)
        return self._new_session(saved.subject, Moment(max(saved.change, written_us)))

    def _new_session(self, subject: str | None, now: Moment) -> SavedSession:
        session_id = str(uuid.uuid4())
        return SavedSession(subject=subject, session_id=session_id, bed=self._bed, last_data=now)

    def _note_data(self, _message: Message) -> None:
        self._has_new_data = True

    def _date_new_data(self) -> None:
        if self._has_new_data:
            self._has_new_data = False
            self._current = replace(self._current, last_data=self._now())

    def _now(self) -> Moment:
        return Moment(self._clock.now_us(), self._boot_id, self._clock.now())

    def _message(self, t_us: int) -> Session:
        current = self._current
        return Session(
            topic=f"{DAEMON}.session",
            t_us=t_us,
            subject=current.subject,
            session_id=current.session_id,
            unconfirmed=current.unconfirmed,
        )

    def _subject_warning(self) -> str | None:
        if self._current.unconfirmed:
            return (
                f"the subject is unconfirmed, since {self._cause}; check who is at the bed, "
                "and name that subject with 'emictl session'"
            )
        return self._cause and (
            f"the last subject was not resumed, since {self._cause}; set one with 'emictl session'"
        )

    def _saving_warning(self) -> str | None:
        if not (lacking := self.state.lacking(self._must_be_saved)):
            return None
        return (
            f"cannot save the subject in {lacking[0]}; "
            "until that is mended, check the subject after any restart"
        )
