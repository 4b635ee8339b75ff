"""What the socket's operations do, subscriptions aside."""

import asyncio
from collections.abc import Callable, Mapping
from typing import Any

import structlog

from emi_daemon._internal.common.groups import group_name
from emi_daemon._internal.common.suggestions import suggest
from emi_daemon._internal.devices.report import DISCONNECTED
from emi_daemon._internal.devices.runner import DeviceRunner
from emi_daemon._internal.server.peer import Peer
from emi_daemon._internal.server.requests import BeginSession, Control, Mark, Refusal, Request
from emi_daemon._internal.service.session_bus import SessionBus
from emi_daemon._internal.service.sessions import Sessions
from emi_daemon.messages import DAEMON, Event, Marker
from protocols import Command, State

log = structlog.get_logger()


class Operations:
    def __init__(
        self,
        bus: SessionBus,
        now_us: Callable[[], int],
        devices: Mapping[str, DeviceRunner],
        sessions: Sessions,
        status: Callable[[], dict[str, Any]],
        control_group: int | None,
    ) -> None:
        self._bus, self._now_us, self._devices = bus, now_us, devices
        self._sessions, self._status, self._control_group = sessions, status, control_group

    async def perform(self, request: Request, peer: Peer) -> dict[str, Any]:
        match request:
            case Mark(text):
                return await self._mark(text)
            case BeginSession(subject):
                self._authorise("session", peer)
                return await self._begin_session(subject, peer)
            case Control(op, device):
                self._authorise(op, peer)
                return self._control(Command(op), device, peer)
        return self._status()

    async def _mark(self, text: str) -> dict[str, Any]:
        if not text.strip():
            raise Refusal("bad_request", "the marker's text is empty")
        t_us = self._now_us()
        self._bus.publish(Marker(topic=f"{DAEMON}.marker", t_us=t_us, text=text))
        await self._bus.wait_until_delivered()  # until then, a crash would lose it without a gap
        return {"t_us": t_us}

    async def _begin_session(self, subject: str | None, peer: Peer) -> dict[str, Any]:
        if subject is not None:
            subject = subject.strip()
            if not subject or any(ord(c) < 32 or 127 <= ord(c) < 160 for c in subject):
                raise Refusal("bad_request", "the subject must be one line of text, and not empty")
        # Shielded: a change that has begun is completed, even if the daemon is stopping.
        return await asyncio.shield(self._change_session(subject, peer))

    async def _change_session(self, subject: str | None, peer: Peer) -> dict[str, Any]:
        warning = await self._sessions.begin(subject)
        self._record("session", peer)
        return {"warning": warning} if warning else {}

    def _control(self, command: Command, name: str | None, peer: Peer) -> dict[str, Any]:
        devices = self._choose(command, name)
        if command is Command.ECM:
            for device in devices:
                if (report := device.report).state in (DISCONNECTED, State.SILENT, State.FAULT):
                    raise Refusal("unavailable", f"{device.name} is not ready: {report.cause}")
        names = [device.name for device in devices]
        self._record(command.value, peer, devices=names)
        for device in devices:
            device.command(command)
        return {"devices": names}

    def _choose(self, command: Command, name: str | None) -> list[DeviceRunner]:
        if name is not None and name not in self._devices:
            hint = suggest(name[:40], self._devices)
            raise Refusal("unknown_device", f"unknown device {name[:40]!r}; {hint}")
        named = self._devices.values() if name is None else [self._devices[name]]
        if able := [device for device in named if command in device.commands]:
            return able
        raise Refusal(
            "unsupported", f"{name or 'no device'} can{'not' if name else ''} do {command}"
        )

    def _authorise(self, op: str, peer: Peer) -> None:
        if (group := self._control_group) is None or peer.may_control(group):
            return
        name = group_name(group)
        raise Refusal("forbidden", f"{op} is limited to members of the group '{name}'")

    def _record(self, op: str, peer: Peer, **details: Any) -> None:
        details = {"op": op, **details, "uid": peer.uid, "pid": peer.pid}
        log.info("command", **details)
        self._bus.publish(
            Event(topic=f"{DAEMON}.event", t_us=self._now_us(), name="command", details=details)
        )
