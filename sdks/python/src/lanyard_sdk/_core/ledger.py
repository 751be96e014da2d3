"""Every command that this process knows: waiting, running, answered or done with."""

from dataclasses import dataclass
from math import inf
from typing import Literal

from .frames import DEFAULT_PAYLOAD_LIMIT
from .outputs import Fields, Outputs
from .text import clip, printable
from .values import NIL

Interrupt = Literal["cancelled", "timed out", "stopped"]

# The seconds in which a handler that is told to stop should end.
GRACE = 1.0
# Far above the ids that a hub makes; a result with such an id still fits its frame.
_MAX_ID_BYTES = 128
# A hub has at most 64 commands outstanding, so only a broken one gets here.
_MAX_UNFINISHED = 256
# The hub never sends a command again once it has acknowledged its result. This is a second guard.
_REMEMBERED = 1024


@dataclass(eq=False)
class Command:
    id: str
    name: str
    args: bytes
    timeout: float
    # For its time-out, and after that for its grace.
    deadline: float
    started: bool = False
    interrupt: Interrupt | None = None


@dataclass(frozen=True)
class Answer:
    """How a handler ended."""

    data: bytes = NIL
    error: str | None = None
    # It ended because it was told to stop.
    obeyed: bool = False


@dataclass
class Report:
    """What the hub is told of a command. Without an answer, the command is given back."""

    id: str
    answer: Answer | None
    interrupt: Interrupt | None = None
    output_bytes: int = 0
    progress: Fields | None = None
    sent: bool = False


class Ledger:
    def __init__(self, concurrency: int) -> None:
        self.outputs = Outputs()
        self.running: dict[str, Command] = {}
        self.reports: dict[str, Report] = {}
        # The starts that this connection has yet to report, each with its time.
        self.starts: dict[str, float] = {}
        # The hub may have sent commands that are not here yet, and would say so if asked.
        self.expects_more = False
        self.draining = False
        self._done: dict[str, None] = {}
        self._concurrency = concurrency
        # Handlers that have not returned, even if their commands have been answered.
        self._busy = 0
        # A command has been given back for want of a free handler.
        self._overrun = False
        self._to_start: list[Command] = []
        self._to_stop: list[Command] = []
        self._max_payload = DEFAULT_PAYLOAD_LIMIT

    def slots(self) -> int:
        """None while a command is being given back, or it could return before it is forgotten."""
        if self._overrun and self._busy < self._concurrency and not self.is_giving_back():
            self._overrun = False
        return 0 if self.draining or self._overrun else self._concurrency

    def is_giving_back(self) -> bool:
        return any(report.answer is None for report in self.reports.values())

    def unfinished(self) -> int:
        return len(self.running) + len(self.reports)

    def admit(self, command: Command, hub_takes_back: bool, now: float) -> None:
        """Takes a command in, unless this process has seen it before."""
        if not self._is_new(command.id):
            return
        self.running[command.id] = command
        if self.slots() > 0 and self._busy < self._concurrency:
            self._start(command, now)
        elif hub_takes_back:
            self._overrun = True
            self._report(Report(command.id, None))
        elif self.draining:
            self._interrupt(command, "stopped", now)

    def cancel(self, command_id: str, now: float) -> None:
        """One that never arrived is answered too, and will not run if it arrives later."""
        if self._is_new(command_id):
            self.running[command_id] = Command(command_id, "", b"", 0, inf)
        if command := self.running.get(command_id):
            self._interrupt(command, "cancelled", now)

    def stop_all(self, now: float) -> None:
        for command in list(self.running.values()):
            self._interrupt(command, "stopped", now)

    def advance(self, now: float) -> None:
        for command in [it for it in self.running.values() if it.deadline <= now]:
            if command.interrupt in (None, "cancelled"):
                self._interrupt(command, "timed out", now)
            else:
                self._give_up(command, "; its handler has not stopped, and may still finish")

    def take_orders(self) -> tuple[list[Command], list[Command]]:
        """The commands whose handlers are to be called, and those to be told to stop."""
        orders, self._to_start, self._to_stop = (self._to_start, self._to_stop), [], []
        return orders

    def deadline(self) -> float:
        return min((command.deadline for command in self.running.values()), default=inf)

    def finish(self, command: Command, answer: Answer, now: float) -> None:
        """Its handler has ended. What a handler finished by itself stands, even if it was late."""
        self._busy -= 1
        if self.running.get(command.id) is command:
            if answer.obeyed and command.interrupt:
                self._give_up(command, "")
            else:
                self._report(Report(command.id, answer))
        # Only a hub without the addition `slots` leaves any waiting.
        if waiting := next((it for it in self.running.values() if not it.started), None):
            self._start(waiting, now)

    def result(self, report: Report, answer: Answer) -> Fields:
        """The body of a `result` frame, which fits the hub that is connected."""
        data, error, limit = answer.data, answer.error, self._max_payload
        error = error and clip(error)
        size = len(data) + len((error or "").encode())
        if size > limit:
            ending = "succeeded" if error is None else f"failed ({printable(error)})"
            problem = f"its result takes {size} bytes and at most {limit} fit"
            data, error = NIL, clip(f"the handler {ending}, but {problem}", limit - 1)
        fields: Fields = {"id": report.id, "ok": error is None, "data": data}
        if error is not None:
            fields["error"] = error
        if report.interrupt in ("cancelled", "stopped"):
            fields[report.interrupt] = True
        return fields

    def acknowledge(self, command_id: str) -> None:
        report = self.reports.pop(command_id, None)
        # One that was given back may come again, and is then to run.
        if report and report.answer:
            self._done[command_id] = None
            if len(self._done) > _REMEMBERED:
                del self._done[next(iter(self._done))]

    def rewind(self, max_payload: int, hub_takes_back: bool) -> None:
        """For a new connection. A hub that takes nothing back sends such commands again."""
        self._max_payload, self.expects_more = max_payload, hub_takes_back
        self.reports = {it.id: it for it in self.reports.values() if it.answer or hub_takes_back}
        for report in self.reports.values():
            report.sent = False
        self.starts = {it.id: -inf for it in self.running.values() if it.started}

    def _is_new(self, command_id: str) -> bool:
        return (
            not any(command_id in known for known in (self.running, self.reports, self._done))
            and len(command_id.encode()) <= _MAX_ID_BYTES
            and self.unfinished() < _MAX_UNFINISHED
        )

    def _start(self, command: Command, now: float) -> None:
        command.started, command.deadline = True, now + command.timeout
        self._busy += 1
        self.starts[command.id] = now
        self._to_start.append(command)

    def _interrupt(self, command: Command, why: Interrupt, now: float) -> None:
        if command.interrupt not in (None, "cancelled"):
            return
        is_first, command.interrupt = command.interrupt is None, why
        if not command.started:
            self._give_up(command, " before it started")
            return
        if is_first:
            self._to_stop.append(command)
        # "Cancelled" would be untrue of a handler that goes on, so that one keeps its time.
        if why != "cancelled":
            command.deadline = now + GRACE

    def _give_up(self, command: Command, ending: str) -> None:
        cause = {
            "timed out": f"timed out after {command.timeout:g}s",
            "stopped": "the agent stopped",
        }.get(command.interrupt or "", "cancelled")
        self._report(Report(command.id, Answer(error=cause + ending), command.interrupt))

    def _report(self, report: Report) -> None:
        del self.running[report.id]
        self.starts.pop(report.id, None)
        report.output_bytes, report.progress = self.outputs.end(report.id)
        self.reports[report.id] = report
