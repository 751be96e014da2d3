"""What a connection sends, and in which order."""

from collections.abc import Mapping
from math import inf

import msgpack

from .frames import DEFAULT_PAYLOAD_LIMIT, Close, Direction, Kind
from .process import Process

# No more is signed at a time, so a result never waits behind many events.
_TURN_BYTES = 32 << 10
# A command that ends within this many seconds costs the hub no write for its start.
_START_DELAY = 0.005


class Sender:
    def __init__(self, process: Process) -> None:
        # Signed, for the caller to take out and write in this order.
        self.frames: list[bytes] = []
        self.close_code = Close.NORMAL
        self.knows_slots = False
        self.owes_ping = self.owes_pong = False
        self._process = process
        self._direction: Direction | None = None
        self._max_payload = DEFAULT_PAYLOAD_LIMIT
        self._knows_output = False
        # What the hub has been told; None if it is to be told no more.
        self._slots: object = None
        self._room = 0

    def hello(self, hello: Mapping[str, object], key: bytes, later_key: bytes) -> None:
        self._direction, self._slots = Direction(key, 0), hello.get("slots")
        self.send(Kind.HELLO, hello)
        self._direction = Direction(later_key, 1)

    def begin(self, max_payload: int, knows_slots: bool, knows_output: bool) -> None:
        """The hub has sent its `welcome`, and gets again whatever it has not acknowledged."""
        self.knows_slots = knows_slots and self._slots is not None
        self._slots = self._slots if self.knows_slots else None
        self._max_payload, self._knows_output = max_payload, knows_output
        self._process.outbox.rewind(max_payload)
        self._process.ledger.rewind(max_payload, self.knows_slots)
        self._process.ledger.outputs.rewind(knows_output)

    def send(self, kind: Kind, fields: Mapping[str, object]) -> None:
        if self._direction:
            self.frames.append(self._direction.seal(kind, msgpack.packb(fields)))
            self._room -= len(self.frames[-1])

    def bye(self, code: Close, reason: str) -> None:
        self.close_code = code
        self.send(Kind.BYE, {"code": code, "reason": reason})

    def send_waiting(self, now: float) -> None:
        """A command's start goes before its handler's events, and its result after them unless
        they have to wait. Output goes last.
        """
        outbox, outputs = self._process.outbox, self._process.ledger.outputs
        self._room = _TURN_BYTES
        for kind, is_owed in (Kind.PING, self.owes_ping), (Kind.PONG, self.owes_pong):
            if is_owed:
                self.send(kind, {})
        self.owes_ping = self.owes_pong = False
        self._send_slots()
        if self._starts_due() <= now:
            self._send_starts()
        while self._room > 0 and (batch := outbox.next_batch()):
            self._send_starts()
            self.send(Kind.EVENTS, batch)
        self._send_reports()
        while self._room > 0 and (update := outputs.take(self._max_payload, now)):
            self._send_starts()
            self.send(*update)

    def deadline(self) -> float:
        return min(self._starts_due(), self._process.ledger.outputs.deadline())

    def _starts_due(self) -> float:
        return next(iter(self._process.ledger.starts.values()), inf) + _START_DELAY

    def _send_slots(self) -> None:
        ledger = self._process.ledger
        if self._slots is None:
            return
        if ledger.draining:
            self._slots = None
            self.send(Kind.DRAIN, {})
        elif self._slots != (slots := ledger.slots()):
            self._slots = slots
            self.send(Kind.SLOTS, {"slots": slots})

    def _send_starts(self) -> None:
        starts = self._process.ledger.starts
        for command_id in starts if self.knows_slots else ():
            self.send(Kind.STARTED, {"id": command_id})
        starts.clear()

    def _send_reports(self) -> None:
        ledger = self._process.ledger
        for report in [it for it in ledger.reports.values() if not it.sent]:
            report.sent = True
            if report.progress and self._knows_output:
                self.send(Kind.PROGRESS, report.progress)
            if report.answer:
                result = ledger.result(report, report.answer)
                if report.output_bytes and self._knows_output:
                    result["output"] = report.output_bytes
                self.send(Kind.RESULT, result)
            else:
                self.send(Kind.NOT_STARTED, {"id": report.id})
            if self._room <= 0:
                return
