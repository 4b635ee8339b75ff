"""Who is at the other end of a socket, as the kernel knows it."""

import os
import socket
import struct
from array import array
from contextlib import suppress
from dataclasses import dataclass

_SO_PEERGROUPS = 59
_CREDENTIALS = struct.Struct("iII")
_MAX_OPTION_BYTES = 1024


@dataclass(frozen=True)
class Peer:
    pid: int
    uid: int
    groups: frozenset[int]

    @classmethod
    def of(cls, connection: socket.socket) -> "Peer":
        credentials = connection.getsockopt(
            socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size
        )
        pid, uid, gid = _CREDENTIALS.unpack(credentials)
        groups = array("I", [gid])
        with suppress(OSError):  # in more than 256 groups: only the primary one counts
            groups.frombytes(
                connection.getsockopt(socket.SOL_SOCKET, _SO_PEERGROUPS, _MAX_OPTION_BYTES)
            )
        return cls(pid, uid, frozenset(groups))

    def may_control(self, group: int | None) -> bool:
        # Root and the daemon's own user could stop the process anyway.
        return group is None or group in self.groups or self.uid in (0, os.geteuid())
