"""Joins a connection of the core to its WebSocket."""

import logging
from math import inf

from .._core.connection import Connection
from .._core.credential import Credential
from .._core.frames import Close
from .._core.text import printable
from .._dial.websocket import WebSocket
from .._errors import Unreachable
from .shared import Shared
from .wakeup import INTERVAL, Wakeup

_log = logging.getLogger("lanyard_sdk")
_CLOSE_TIMEOUT = 1


def as_failure(error: Exception) -> Unreachable:
    """Whatever goes wrong costs one connection, and never the agent."""
    if isinstance(error, Unreachable):
        return error
    _log.error("a connection failed in an unforeseen way", exc_info=error)
    return Unreachable("connection", printable(repr(error)))


class Link:
    def __init__(self, shared: Shared, socket: WebSocket, credential: Credential) -> None:
        self.connection = Connection(shared.process, credential.secret)
        self.credential = credential
        self.failure: Unreachable | None = None
        self._shared = shared
        self._socket = socket
        self._wakeup = Wakeup()
        socket.stream.on_change = shared.step

    def pump(self, now: float) -> float:
        """Reads what has come and writes what is due. Says when to call it again at the latest."""
        if self.failure:
            self._socket.stream.take()
            return inf
        connection, stream = self.connection, self._socket.stream
        try:
            with self._shared.lock:
                for frame in self._socket.receive(connection.stage):
                    connection.receive(frame, now)
                if connection.agent and self._wakeup.has_slept():
                    connection.probe(now)
            while True:
                with self._shared.lock:
                    connection.poll(now, stream.has_room)
                    deadline = connection.deadline(stream.has_room)
                if not self._flush():
                    return min(deadline, now + INTERVAL)
        except Exception as error:
            self.failure = as_failure(error)
            return inf
        finally:
            while connection.warnings:
                _log.warning("%s", connection.warnings.pop(0))

    async def close(self, reason: str = "") -> None:
        """Says goodbye, unless the hub has gone, and waits for the hub to close its side too."""
        stream, sender = self._socket.stream, self.connection.sender
        if not self.failure:
            self.failure = Unreachable("connection", reason)
            if self.connection.agent:
                sender.bye(Close.NORMAL, reason)
        try:
            has_said_bye = self._flush()
            self._socket.begin_close(sender.close_code)
            if has_said_bye:
                await self._shared.until(lambda: stream.ending, _CLOSE_TIMEOUT)
        finally:
            stream.close()

    def _flush(self) -> bool:
        sender = self.connection.sender
        frames, sender.frames = sender.frames, []
        self._socket.send(frames)
        return bool(frames)
