"""One connection, from the hub's challenge to its end."""

from math import inf

from .._errors import Refused, Stage, Unreachable, Verdict
from .frames import Body, Close, Direction, Kind, Violation, derive, malformed, payload_limit
from .ledger import Command
from .process import Process
from .sender import Sender
from .text import printable

_VERDICTS: dict[int, Verdict] = {
    Close.REVOKED: "revoked",
    Close.EXPIRED: "expired",
    Close.FROZEN: "retry_slowly",
    Close.REPLACED: "retry_slowly",
}
_COPIED = "this process was copied, or reverted to a snapshot"
_KINDS = {kind.value: kind for kind in Kind}
# How long the hub has to answer the ping that follows a sleep.
_PROBE_TIMEOUT = 5


class Connection:
    """Its methods raise `Unreachable` when it has ended. `sender.frames` may then hold a `bye`."""

    def __init__(self, process: Process, secret: str) -> None:
        # The hub's id for this agent, from `welcome` on.
        self.agent: str | None = None
        # The salt of a new credential that the hub offers.
        self.offer: bytes | None = None
        self.send_only = process.send_only
        # For the log.
        self.warnings: list[str] = []
        self.sender = Sender(process)
        self._process = process
        self._secret = secret
        self._incoming = Direction(derive(secret, b"", "challenge"), 0)
        self._challenged = False
        self._heartbeat = inf
        self._heard_at = self._sent_at = self._pinged_at = 0.0
        self._probe_ends = inf

    @property
    def stage(self) -> Stage:
        return "secret" if self.agent is None else "connection"

    def receive(self, frame: bytes, now: float) -> None:
        try:
            number, body = self._incoming.open(frame)
            self._heard_at, self._probe_ends = now, inf
            kind = _KINDS.get(number)
            if kind and self.agent is not None:
                self._act(kind, Body(kind, body), now)
            elif kind is Kind.CHALLENGE and not self._challenged:
                self._answer(Body(kind, body))
            elif kind is Kind.WELCOME and self._challenged:
                self._welcome(Body(kind, body), now)
            elif kind is Kind.BYE and self._challenged:
                raise self._farewell(Body(kind, body))
            elif self.agent is None:
                raise malformed("a frame before `welcome`")
        except Violation as violation:
            raise self._refuse(violation) from None

    def poll(self, now: float, has_room: bool) -> None:
        """Adds what is due to `sender.frames`, if the socket `has_room`."""
        if self.agent is None:
            return
        if now >= self._heard_at + self._heartbeat * 2.5:
            silence = f"nothing was heard from the hub for {self._heartbeat * 2.5:g}s"
            raise Unreachable("connection", silence)
        if now >= self._probe_ends:
            raise Unreachable("connection", "it did not survive this machine's sleep")
        if now >= self._ping_at():
            self._ping(now)
        if has_room:
            self.sender.send_waiting(now)
        if self.sender.frames:
            self._sent_at = now

    def deadline(self, has_room: bool) -> float:
        """When to call `poll`, if nothing happens before."""
        if self.agent is None:
            return inf
        silence = min(self._heard_at + self._heartbeat * 2.5, self._probe_ends)
        return min(silence, self._ping_at(), self.sender.deadline() if has_room else inf)

    def probe(self, now: float) -> None:
        """After a sleep, the socket may lead nowhere."""
        self._ping(now)
        self._probe_ends = now + _PROBE_TIMEOUT

    def _ping(self, now: float) -> None:
        self.sender.owes_ping, self._pinged_at = True, now

    def _ping_at(self) -> float:
        return max(min(self._sent_at, self._heard_at), self._pinged_at) + self._heartbeat

    def _answer(self, challenge: Body) -> None:
        theirs, ours = challenge.binary("random", 32), self._process.random(32)
        self._challenged = True
        self._incoming = Direction(derive(self._secret, theirs + ours, "hub"), 1)
        self.sender.hello(
            self._process.next_hello(ours),
            derive(self._secret, theirs, "hello"),
            derive(self._secret, theirs + ours, "agent"),
        )

    def _welcome(self, welcome: Body, now: float) -> None:
        process, agent = self._process, printable(welcome.get("agent", str))
        max_payload = payload_limit(welcome.uint("max_frame_bytes"))
        self._heartbeat = max(welcome.uint("heartbeat_ms"), 10) / 1000
        check = welcome.uint("check") if welcome.has("check") else None
        if welcome.has("through") and not process.outbox.has_made(welcome.uint("through"), check):
            # The events keep their numbers, and so their receipts.
            process.outbox.stream = process.random(16)
            self.sender.bye(Close.NORMAL, "its events need a new stream")
            raise Unreachable("connection", f"{_COPIED}; its events go on in a new stream")
        additions = welcome.get("additions", list) if welcome.has("additions") else []
        self.sender.begin(max_payload, "slots" in additions, "output" in additions)
        if process.catalog and welcome.has("send_catalog") and welcome.get("send_catalog", bool):
            if len(process.catalog) <= max_payload:
                self.sender.send(Kind.CATALOG, {"commands": process.catalog})
            else:
                self.warnings.append("the catalogue is not sent: it does not fit the hub's frames")
        self.agent, self._sent_at = agent, now

    def _act(self, kind: Kind, body: Body, now: float) -> None:
        outbox, ledger = self._process.outbox, self._process.ledger
        match kind:
            case Kind.ACK:
                if body.binary("stream", 16) == outbox.stream:
                    outbox.acknowledge(body.uint("through"))
            case Kind.REFUSED:
                why = Refused(printable(body.get("code", str)), printable(body.get("reason", str)))
                first, last = body.uint("first"), body.uint("last")
                if body.binary("stream", 16) == outbox.stream:
                    outbox.refuse(first, last, why)
                    self.warnings.append(f"{last - first + 1} of this agent's events were {why}")
            case Kind.COMMAND:
                timeout = body.uint("timeout_ms") / 1000
                fields = body.get("id", str), body.get("name", str), body.get("args", bytes)
                ledger.admit(Command(*fields, timeout, now + timeout), self.sender.knows_slots, now)
            case Kind.CANCEL:
                ledger.cancel(body.get("id", str), now)
            case Kind.RESULT_ACK:
                ledger.acknowledge(body.get("id", str))
            case Kind.OUTPUT_ACK:
                ledger.outputs.acknowledge(body.get("id", str), body.uint("through"))
            case Kind.DRAIN:
                ledger.expects_more = False
            case Kind.ROTATE:
                self.offer = None if self.send_only else body.binary("salt", 32)
            case Kind.PING:
                self.sender.owes_pong = True
            case Kind.PONG:
                pass
            case Kind.BYE:
                raise self._farewell(body)
            case _:
                raise malformed(f"an unexpected `{kind.name.lower()}`")

    def _farewell(self, bye: Body) -> Unreachable:
        code, reason = bye.uint("code"), printable(bye.get("reason", str))
        if code == Close.COPY:
            self._process.instance = self._process.random(16)
            return Unreachable(self.stage, f"{_COPIED}; it goes on as a new one")
        wait = bye.uint("retry_ms") / 1000 if bye.has("retry_ms") else 0
        message = f"the hub closed it ({code}): {reason}"
        return Unreachable("connection", message, _VERDICTS.get(code, "retry"), wait)

    def _refuse(self, violation: Violation) -> Unreachable:
        if not self._challenged and violation.code == Close.BAD_SIGNATURE:
            advice = "check that LANYARD_SECRET is the one that was issued with this token"
            message = f"the hub's challenge does not verify; {advice}"
            return Unreachable("secret", message, "rejected")
        self.sender.bye(violation.code, str(violation))
        return Unreachable(self.stage, f"a frame from the hub was refused: {violation}")
