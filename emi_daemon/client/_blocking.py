"""The blocking client."""

import socket
import time
from collections.abc import Callable, Iterator
from typing import Any, Self

from emi_daemon.client._protocol import (
    RETRY_SECONDS,
    Received,
    samples_topic,
    unreachable,
)
from emi_daemon.client._requests import Requests
from emi_daemon.messages import Samples

_READ_SIZE = 1 << 16


class Client(Requests[dict[str, Any]]):
    """Connects on `with`, or else on first use. For one thread at a time."""

    _socket: socket.socket | None = None

    def __enter__(self) -> Self:
        self._connection()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Received]:
        while True:
            yield self.receive()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def request(self, op: str, **fields: Any) -> dict[str, Any]:
        connection = self._connection()
        request_id, line = self._state.request(op, fields)
        try:
            connection.settimeout(self._timeout)
            connection.sendall(line)
            self._read_until(connection, lambda: self._state.is_answered(request_id), self._timeout)
            return self._state.result(request_id)
        except OSError as error:
            self.close()
            raise self._state.lost(error) from None
        finally:
            self._state.forget(request_id)

    def receive(self, timeout: float | None = None) -> Received:
        """The next message. Raises `TimeoutError` if none comes within `timeout` seconds."""
        deadline = None if timeout is None else time.monotonic() + timeout
        while not self._state.has_message():
            try:
                self._read_until(self._connection(), self._state.has_message, _left(deadline))
            except ConnectionError as error:
                self.close()
                if not self._reconnect:
                    raise self._state.lost(error) from None
                if _left(deadline) == 0:
                    raise TimeoutError from None
                time.sleep(RETRY_SECONDS)
        return self._state.next_message()

    def samples(self, device: str) -> Iterator[Samples]:
        """The samples of a device, or of a waveform such as `monitor.pleth`, and nothing else.

        A loss shows as a jump in `index` or a new `run`.
        """
        topic = samples_topic(device, self.status())
        self.subscribe(topic)
        return (m for m in self if isinstance(m, Samples) and m.topic == topic)

    def _connection(self) -> socket.socket:
        if self._socket:
            return self._socket
        self._socket = connection = self._connect()
        try:
            self._read_until(connection, self._state.is_greeted, self._timeout)
            if self._state.topics:
                self.subscribe(*self._state.topics)
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise self._state.lost(error) from None
            raise
        return connection

    def _connect(self) -> socket.socket:
        failures = {}
        for path in self._state.paths:
            connection = socket.socket(socket.AF_UNIX)
            try:
                connection.settimeout(self._timeout)
                connection.connect(str(path))
            except OSError as error:
                connection.close()
                failures[path] = error
            else:
                self._state.reset()
                self._state.settle_on(path)
                return connection
        raise unreachable(failures)

    def _read_until(
        self, connection: socket.socket, is_done: Callable[[], bool], timeout: float | None
    ) -> None:
        deadline = None if timeout is None else time.monotonic() + timeout
        while not is_done():
            left = _left(deadline)
            if left != connection.gettimeout():  # setting it is a system call
                connection.settimeout(left)
            try:
                self._state.feed(connection.recv(_READ_SIZE))
            except BlockingIOError:  # only when no time is left
                raise TimeoutError from None
            if left == 0 and not is_done():
                raise TimeoutError


def _left(deadline: float | None) -> float | None:
    return None if deadline is None else max(0.0, deadline - time.monotonic())
