"""A Lanyard agent in Python, written from docs/protocol.md alone.

It shows that the specification is enough. For an agent of your own, use the SDK: docs/python.md.

    pip install websockets msgpack
    env $(cat agent.env) python3 examples/agent.py

It reports `agent.started`, and answers the commands `echo` and `sleep` (seconds).
"""

import asyncio
import hmac
import os
import platform
import random
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from enum import IntEnum
from typing import Any

import msgpack
from websockets import InvalidStatus, Subprotocol, WebSocketException
from websockets.asyncio.client import ClientConnection, connect

Body = dict[str, Any]
Handler = Callable[[Any], Awaitable[Any]]

FINAL_BYES = {4003: "revoked", 4005: "expired"}
SLOW_BYES = {4004, 4006}


class Kind(IntEnum):
    CHALLENGE = 1
    HELLO = 2
    WELCOME = 3
    PING = 4
    PONG = 5
    BYE = 6
    EVENTS = 7
    ACK = 8
    COMMAND = 9
    RESULT = 10
    RESULT_ACK = 11
    REFUSED = 12
    CANCEL = 13
    ROTATE = 14
    ROTATE_DECLINED = 15


class Stopped(Exception):
    """Dialling again would not help."""


class BadFrame(ConnectionError):
    """The connection cannot be trusted any further."""


class Bye(ConnectionError):
    """The hub ended the connection, and says how long to stay away."""

    def __init__(self, body: Body) -> None:
        super().__init__(body["reason"])
        self.wait: float = body.get("retry_ms", 30_000 if body["code"] in SLOW_BYES else 0) / 1000


def derive(secret: str, salt: bytes, purpose: str) -> bytes:
    """The first 32 bytes of HKDF-SHA256."""
    extracted = hmac.digest(salt, secret.encode(), "sha256")
    return hmac.digest(extracted, f"lanyard.v1 {purpose}\x01".encode(), "sha256")


def seal(key: bytes, nonce: int, kind: Kind, body: Body) -> bytes:
    signed = bytes([kind]) + nonce.to_bytes(8, "big") + msgpack.packb(body)
    return signed + hmac.digest(key, signed, "sha256")


def unseal(key: bytes, nonce: int, frame: str | bytes) -> tuple[int, bytes]:
    if isinstance(frame, str) or len(frame) < 41:
        raise BadFrame("malformed frame")
    signed, tag = frame[:-32], frame[-32:]
    if not hmac.compare_digest(tag, hmac.digest(key, signed, "sha256")):
        raise BadFrame("bad signature")
    if int.from_bytes(signed[1:9], "big") != nonce:
        raise BadFrame("bad nonce")
    return signed[0], signed[9:]


class Link:
    """One connection, from just after `hello`."""

    def __init__(self, socket: ClientConnection, secret: str, salt: bytes) -> None:
        self.socket = socket
        self.hub_key, self.own_key = derive(secret, salt, "hub"), derive(secret, salt, "agent")
        self.heard = self.sent = 0
        self.heartbeat = 20.0
        self.outbox: asyncio.Queue[tuple[Kind, Body]] = asyncio.Queue()

    async def receive(self) -> tuple[int, Body]:
        frame = await asyncio.wait_for(self.socket.recv(), self.heartbeat * 2.5)
        self.heard += 1
        kind, packed = unseal(self.hub_key, self.heard, frame)
        body: Body = msgpack.unpackb(packed) if kind in list(Kind) else {}
        if kind == Kind.BYE:
            raise Stopped(FINAL_BYES[body["code"]]) if body["code"] in FINAL_BYES else Bye(body)
        return kind, body

    async def keep_writing(self) -> None:
        with suppress(WebSocketException):  # The reader finds out why.
            while True:
                kind, body = await self.outbox.get()
                self.sent += 1
                await self.socket.send(seal(self.own_key, self.sent, kind, body))

    async def keep_pinging(self) -> None:
        while True:
            await asyncio.sleep(self.heartbeat)
            self.outbox.put_nowait((Kind.PING, {}))


class Agent:
    def __init__(self, url: str, token: str, secret: str, handlers: dict[str, Handler]) -> None:
        self.url = "ws" + url.removeprefix("http").removeprefix("ws").rstrip("/") + "/v1/connect"
        self.token, self.secret, self.handlers = token, secret, handlers
        self.instance, self.stream = os.urandom(16), os.urandom(16)
        self.link: Link | None = None
        self.welcomed = False
        self.max_payload = 3 << 10  # Fits any hub, until `welcome` says more.
        self.emitted = 0
        self.unacknowledged: dict[int, Body] = {}
        self.running: dict[str, asyncio.Task[bytes]] = {}
        self.results: dict[str, Body] = {}

    def emit(self, name: str, data: Any) -> None:
        item = [name, time.time_ns() // 1_000_000, self.pack(data)]
        self.emitted += 1
        body = {"stream": self.stream, "first": self.emitted, "items": [item]}
        self.unacknowledged[self.emitted] = body
        self.send(Kind.EVENTS, body)

    async def run(self) -> None:
        """Stays connected until it raises `Stopped`."""
        ceiling = 0.5
        while True:
            started, wait = time.monotonic(), 0.0
            try:
                await self.dial()
            except InvalidStatus as refusal:
                wait = self.wait_after(refusal)
                print(refusal, file=sys.stderr)
            except (OSError, WebSocketException) as error:
                wait = error.wait if isinstance(error, Bye) else 0
                print(f"disconnected: {error!r}", file=sys.stderr)
            ceiling = 0.5 if time.monotonic() - started > 60 else min(ceiling * 2, 30)
            await asyncio.sleep(wait + random.uniform(0, ceiling))

    def wait_after(self, refusal: InvalidStatus) -> float:
        response = refusal.response
        for code in ["revoked", "expired"] + ([] if self.welcomed else ["invalid_credential"]):
            if response.status_code == 401 and f'"{code}"'.encode() in response.body:
                raise Stopped(code)
        after = response.headers.get("Retry-After", "")
        return int(after) if after.isdigit() else 30 if response.status_code == 403 else 0

    async def dial(self) -> None:
        async with connect(
            self.url,
            subprotocols=[Subprotocol("lanyard.v1")],
            additional_headers={"Authorization": f"Bearer {self.token}"},
            ping_interval=None,
            max_size=16 << 20,
        ) as socket:
            link = self.link = await self.handshake(socket)
            tasks = [asyncio.create_task(job) for job in (link.keep_writing(), link.keep_pinging())]
            try:
                for body in self.unacknowledged.values():
                    self.send(Kind.EVENTS, body)
                for body in self.results.values():
                    self.send(Kind.RESULT, body)
                while True:
                    self.handle(*await link.receive())
            finally:
                self.link = None
                for task in tasks:
                    task.cancel()

    async def handshake(self, socket: ClientConnection) -> Link:
        frame = await asyncio.wait_for(socket.recv(), 30)
        try:
            _, challenge = unseal(derive(self.secret, b"", "challenge"), 0, frame)
        except BadFrame:
            if self.welcomed:
                raise
            raise Stopped("LANYARD_SECRET does not belong to LANYARD_TOKEN") from None
        theirs, ours = msgpack.unpackb(challenge)["random"], os.urandom(32)
        hello = {"random": ours, "instance": self.instance, "info": {"host": platform.node()}}
        await socket.send(seal(derive(self.secret, theirs, "hello"), 0, Kind.HELLO, hello))

        link = Link(socket, self.secret, theirs + ours)
        kind, welcome = await link.receive()
        if kind != Kind.WELCOME:
            raise BadFrame("expected welcome")
        link.heartbeat = welcome["heartbeat_ms"] / 1000
        self.welcomed, self.max_payload = True, welcome["max_frame_bytes"] - 1024
        print(f"connected as {welcome['agent']}", flush=True)
        return link

    def handle(self, kind: int, body: Body) -> None:
        match kind:
            case Kind.PING:
                self.send(Kind.PONG, {})
            case Kind.ACK:
                for number in [n for n in self.unacknowledged if n <= body["through"]]:
                    del self.unacknowledged[number]
            case Kind.REFUSED:
                print(f"events refused: {body['reason']}", file=sys.stderr)
            case Kind.COMMAND if body["id"] not in self.running and body["id"] not in self.results:
                task = self.running[body["id"]] = asyncio.create_task(self.execute(body))
                task.add_done_callback(lambda task: self.finish(body["id"], task))
            case Kind.CANCEL if body["id"] in self.running:
                self.running[body["id"]].cancel()
            case Kind.CANCEL if body["id"] not in self.results:
                self.report(body["id"], ok=False, cancelled=True)
            case Kind.RESULT_ACK:
                self.results.pop(body["id"], None)
            case Kind.ROTATE:
                self.send(Kind.ROTATE_DECLINED, {"reason": "this agent has nowhere to save it"})

    async def execute(self, command: Body) -> bytes:
        if command["name"] not in self.handlers:
            raise LookupError(f"no command is called {command['name']}")
        work = self.handlers[command["name"]](msgpack.unpackb(command["args"]))
        return self.pack(await asyncio.wait_for(work, command["timeout_ms"] / 1000))

    def finish(self, command: str, task: asyncio.Task[bytes]) -> None:
        del self.running[command]
        if task.cancelled():
            self.report(command, ok=False, cancelled=True)
        elif error := task.exception():
            self.report(command, ok=False, error=repr(error)[:200])
        else:
            self.report(command, ok=True, data=task.result())

    def report(self, command: str, **outcome: Any) -> None:
        self.results[command] = {"id": command, "data": self.pack(None), **outcome}
        self.send(Kind.RESULT, self.results[command])

    def pack(self, value: Any) -> bytes:
        packed = msgpack.packb(value)
        if len(packed) > self.max_payload:
            raise ValueError(f"{len(packed)} bytes do not fit in a frame")
        return packed

    def send(self, kind: Kind, body: Body) -> None:
        """What is dropped here for want of a link is sent when the next one opens."""
        if self.link:
            self.link.outbox.put_nowait((kind, body))


async def echo(args: Any) -> Any:
    return args


async def main() -> None:
    settings = []
    for name in ("LANYARD_URL", "LANYARD_TOKEN", "LANYARD_SECRET"):
        settings.append(os.environ.get(name, "").strip() or sys.exit(f"{name} is not set"))
    url, token, secret = settings
    agent = Agent(url, token, secret, {"echo": echo, "sleep": asyncio.sleep})
    agent.emit("agent.started", {"python": platform.python_version()})
    await agent.run()


if __name__ == "__main__":
    try:
        asyncio.run(main())
    except Stopped as reason:
        sys.exit(f"stopped: {reason}")
