"""The WebSocket under a connection."""

import logging
from collections.abc import Iterator

from websockets.frames import Frame, Opcode
from websockets.protocol import Protocol, Side, State
from websockets.utils import accept_key, generate_key

from .._core.frames import MAX_FRAME_BYTES, Close
from .._core.text import printable
from .._errors import Stage, Unreachable
from .dialer import Dialer
from .http import Request, Response
from .stream import Stream

_SUBPROTOCOL = "lanyard.v1"
# The hub's buffer for a connection grows to its largest fragment.
_FRAGMENT_BYTES = 16 << 10
# At the level DEBUG, the library would log users' data.
_SILENT = logging.getLogger("lanyard_sdk.websocket")
_SILENT.setLevel(logging.CRITICAL)


class WebSocket:
    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self._protocol = Protocol(
            Side.CLIENT, state=State.OPEN, max_size=MAX_FRAME_BYTES, logger=_SILENT
        )
        self._message = bytearray()

    @staticmethod
    async def open(dialer: Dialer, token: str) -> "WebSocket":
        key = generate_key()
        headers = {
            "Connection": "Upgrade",
            "Upgrade": "websocket",
            "Sec-WebSocket-Version": "13",
            "Sec-WebSocket-Key": key,
            "Sec-WebSocket-Protocol": _SUBPROTOCOL,
        }
        stream, response = await dialer.exchange(Request("GET", "/v1/connect", headers), token)
        agreed = [response.headers.get(f"sec-websocket-{it}") for it in ("accept", "protocol")]
        if response.status == 101 and agreed == [accept_key(key), _SUBPROTOCOL]:
            return WebSocket(stream)
        stream.close()
        raise _refusal(response)

    def receive(self, stage: Stage) -> Iterator[bytes]:
        """The messages that have arrived. After the last of all, it raises `Unreachable`."""
        protocol = self._protocol
        if data := self.stream.take():
            protocol.receive_data(data)
        for frame in protocol.events_received():
            assert isinstance(frame, Frame)
            if frame.opcode is Opcode.TEXT:
                raise Unreachable(stage, "the hub sent text instead of a frame")
            if frame.opcode in (Opcode.BINARY, Opcode.CONT):
                self._message += frame.data
                if frame.fin:
                    message, self._message = bytes(self._message), bytearray()
                    yield message
        if close := protocol.close_rcvd:
            # It is not signed, so at worst it slows the next attempt down.
            slowly = close.code in (Close.FROZEN, Close.REPLACED)
            problem = printable(f"closed with code {close.code:d} {close.reason}".strip())
            raise Unreachable(stage, problem, "retry_slowly" if slowly else "retry")
        if protocol.parser_exc:
            raise Unreachable(stage, printable(f"lost: {protocol.parser_exc}"))
        if self.stream.ending:
            raise Unreachable(stage, self.stream.ending)

    def send(self, messages: list[bytes]) -> None:
        """Also sends what the WebSocket itself owes, such as a pong, if there is room for that."""
        protocol = self._protocol
        for message in messages if protocol.state is State.OPEN else ():
            for start in range(0, len(message), _FRAGMENT_BYTES):
                end = start + _FRAGMENT_BYTES
                send = protocol.send_continuation if start else protocol.send_binary
                send(message[start:end], end >= len(message))
        data = b"".join(protocol.data_to_send())
        if data and (messages or self.stream.has_room):
            self.stream.write(data)

    def begin_close(self, code: int) -> None:
        if self._protocol.state is State.OPEN:
            self._protocol.send_close(code)
            self.send([])


def _refusal(response: Response) -> Unreachable:
    wait = response.retry_after
    match response.status, response.code:
        case 101, _:
            advice = "check LANYARD_URL, and have any proxy pass the Sec-WebSocket-* headers"
            return Unreachable("upgrade", f"the answer is not a Lanyard WebSocket; {advice}")
        case 401, "revoked":
            return Unreachable("token", "this agent has been revoked", "revoked")
        case 401, "expired":
            problem = "this credential has expired or been rotated out"
            return Unreachable("token", f"{problem}; get a new one from an operator", "expired")
        case 401, "invalid_credential":
            advice = "check that LANYARD_TOKEN is from the hub at LANYARD_URL"
            return Unreachable("token", f"the hub does not know this token; {advice}", "rejected")
        case 403, str():
            return Unreachable("token", response.explain(), "retry_slowly", wait)
        case 400 | 426, str():
            advice = (
                "a proxy in front of the hub must pass WebSocket upgrades (nginx: "
                "proxy_http_version 1.1, and proxy_set_header for Upgrade and Connection)"
            )
            return Unreachable("upgrade", f"{advice}; {response.explain()}")
    return Unreachable("upgrade", response.explain(), "retry", wait)
