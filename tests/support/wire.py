"""A socket client made of the standard library alone, so it shares nothing with the daemon."""

import json
import socket
import time
from collections import deque

from tests.support.waiting import PATIENCE


class Wire:
    """`seen` holds every published message that was read, as a dict."""

    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(PATIENCE)
        self.socket.connect(str(path))
        self._lines = self.socket.makefile("rb")
        self._unread = deque()
        self._id = 0
        self.seen = []
        self.hello = self.read_line()

    def close(self):
        self._lines.close()
        self.socket.close()

    def read_line(self):
        """The next object of any type, or None at the end of the stream."""
        line = self._lines.readline()
        return json.loads(line) if line else None

    def reply(self):
        while (message := self.read_line())["type"] != "reply":
            self._unread.append(message)
        return message

    def ask(self, op, **fields):
        self._id += 1
        self.socket.sendall(json.dumps({"id": self._id, "op": op, **fields}).encode() + b"\n")
        reply = self.reply()
        assert reply["id"] == self._id
        return reply

    def do(self, op, **fields):
        reply = self.ask(op, **fields)
        assert reply["ok"], reply
        return reply

    def next(self):
        message = self._unread.popleft() if self._unread else self.read_line()
        if message:
            self.seen.append(message)
        return message

    def until(self, topic, where=lambda message: True, **fields):
        """The next message on `topic` that has these fields and passes `where`."""
        deadline = time.monotonic() + PATIENCE
        while True:
            message = self.next()
            assert message and time.monotonic() < deadline, f"no {topic} with {fields}"
            if (
                message.get("topic") == topic
                and fields.items() <= message.items()
                and where(message)
            ):
                return message

    def until_closed(self):
        while self.next():
            pass

    def on(self, topic):
        return [message for message in self.seen if message.get("topic") == topic]
