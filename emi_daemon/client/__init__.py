"""Clients for the daemon's socket, blocking and asyncio. See `docs/client.md`."""

from emi_daemon.client._asyncio import AsyncClient
from emi_daemon.client._blocking import Client
from emi_daemon.client._protocol import (
    DaemonUnavailableError,
    Hello,
    Received,
    Reconnected,
    RequestError,
)

__all__ = [
    "AsyncClient",
    "Client",
    "DaemonUnavailableError",
    "Hello",
    "Received",
    "Reconnected",
    "RequestError",
]
