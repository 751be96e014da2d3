"""A socket's bytes, with or without TLS."""

import asyncio
import ssl
from collections.abc import Callable

# No more is read while this much is waiting, and no more is written while this much is unsent.
_BUFFER_BYTES = 64 << 10


class Stream(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self) -> None:
        # Why nothing more will arrive.
        self.ending: str | None = None
        self.has_room = True
        self._buffer = bytearray()
        self._changed = asyncio.Event()
        # Called whenever there is something to read, room to write, or an end.
        self.on_change: Callable[[], None] = self._changed.set
        self._is_reading = True

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport  # type: ignore[assignment]

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        self.on_change()
        if self._is_reading and len(self._buffer) > _BUFFER_BYTES:
            self._is_reading = False
            self.transport.pause_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self.ending = f"lost: {exc}" if exc else "closed by the other end"
        self.on_change()

    def pause_writing(self) -> None:
        self.has_room = False

    def resume_writing(self) -> None:
        self.has_room = True
        self.on_change()

    async def secure(self, context: ssl.SSLContext, host: str) -> None:
        loop = asyncio.get_running_loop()
        secured = await loop.start_tls(self.transport, self, context, server_hostname=host)
        if secured is None:
            raise ConnectionResetError("closed by the other end")
        self.transport = secured

    def write(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(data)

    def take(self, most: int | None = None) -> bytes:
        """What has arrived."""
        data = bytes(self._buffer[:most])
        del self._buffer[:most]
        if not self._is_reading and not self.ending and len(self._buffer) <= _BUFFER_BYTES:
            self._is_reading = True
            self.transport.resume_reading()
        return data

    async def read(self, most: int) -> bytes:
        """Empty at the end."""
        while not self._buffer and not self.ending:
            await self._more()
        return self.take(most)

    async def read_line(self) -> bytes:
        while (end := self._buffer.find(b"\n")) < 0:
            if self.ending or len(self._buffer) > _BUFFER_BYTES:
                raise ConnectionError(self.ending or "a line is over 64 KiB")
            await self._more()
        return self.take(end + 1).rstrip(b"\r\n")

    def is_idle(self) -> bool:
        return not self._buffer and not self.ending

    def close(self) -> None:
        if not self.ending:
            self.transport.abort()

    async def _more(self) -> None:
        self._changed.clear()
        await self._changed.wait()
