"""Whose output or progress is sent next, and when."""

from dataclasses import dataclass, field
from math import inf

from .frames import Kind
from .transcript import Transcript

Fields = dict[str, object]

# What a command writes within this many seconds shares a frame.
_GATHER = 0.025
_PROGRESS_INTERVAL = 0.1
_WINDOW_BYTES = 128 << 10
# The least that a frame takes of the window, which so bounds their number too.
_MIN_FRAME_COST = 256
# For all commands that have ended. The slots bound those that run.
_MAX_ENDED_BYTES = 16 << 20
_MAX_ENDED = 1024


@dataclass
class _Entry:
    transcript: Transcript = field(default_factory=Transcript)
    output_due: float = inf
    progress: Fields | None = None
    progress_due: float = inf
    progress_sent: float = -inf
    # When it last sent, counted in frames.
    turn: int = 0


class Outputs:
    def __init__(self) -> None:
        # Only the commands that have written or reported something.
        self._entries: dict[str, _Entry] = {}
        # The memory that each of them held when it ended, oldest first.
        self._ended: dict[str, int] = {}
        # This connection's unacknowledged frames: command, end and cost.
        self._in_flight: list[tuple[str, int, int]] = []
        # Whether the hub that was last connected has the addition `output`.
        self._wanted = False
        self._turns = 0

    def write(self, command: str, stderr: bool, data: bytes, now: float) -> bool:
        """Says whether something new has become due."""
        entry = self._entry(command)
        if not self._wanted or not data:
            entry.transcript.written += len(data)
            return False
        entry.transcript.write(stderr, data)
        is_new, entry.output_due = entry.output_due == inf, min(entry.output_due, now + _GATHER)
        return is_new

    def report(self, command: str, progress: Fields, now: float) -> bool:
        """Says whether something new has become due."""
        entry = self._entry(command)
        entry.progress = {"id": command, **progress}
        if not self._wanted or entry.progress_due != inf:
            return False
        entry.progress_due = max(now, entry.progress_sent + _PROGRESS_INTERVAL)
        return True

    def end(self, command: str) -> tuple[int, Fields | None]:
        """Gives what goes with the result: how much the command wrote, and its last progress."""
        entry = self._entries.get(command)
        if not entry:
            return 0, None
        progress, entry.progress, entry.progress_due = entry.progress, None, inf
        entry.output_due = -inf if entry.transcript.has_unsent() else inf
        self._ended[command] = entry.transcript.memory()
        self._forget_if_finished(command)
        self._make_room()
        return entry.transcript.written, progress

    def deadline(self) -> float:
        """When `take` will have something, unless that needs an acknowledgement first."""
        room = self._room()
        return min((_due(entry, room) for entry in self._entries.values()), default=inf)

    def take(self, max_bytes: int, now: float) -> tuple[Kind, Fields] | None:
        """A frame of the command that has gone longest without a turn."""
        room = self._room()
        ready = [it for it in self._entries.items() if _due(it[1], room) <= now]
        if not ready:
            return None
        command, entry = min(ready, key=lambda it: it[1].turn)
        self._turns = entry.turn = self._turns + 1
        if entry.progress and entry.progress_due <= now:
            entry.progress_due, entry.progress_sent = inf, now
            return Kind.PROGRESS, entry.progress
        piece = entry.transcript.take(min(max_bytes, room))
        if not entry.transcript.has_unsent():
            entry.output_due = inf
        self._in_flight.append((command, piece.end, max(len(piece.data), _MIN_FRAME_COST)))
        fields = {"id": command, "at": piece.at, "data": piece.data, "stderr": piece.stderr}
        return Kind.OUTPUT, fields

    def acknowledge(self, command: str, through: int) -> None:
        self._in_flight = [it for it in self._in_flight if it[0] != command or it[1] > through]
        if entry := self._entries.get(command):
            entry.transcript.acknowledge(through)
            if not entry.transcript.has_unsent():
                entry.output_due = inf
            self._forget_if_finished(command)

    def rewind(self, wanted: bool) -> None:
        """For a new connection. Nothing is kept while it is not `wanted`."""
        self._wanted, self._in_flight = wanted, []
        for command, entry in list(self._entries.items()):
            if not wanted:
                entry.transcript.clear()
            entry.transcript.rewind()
            entry.output_due = -inf if entry.transcript.has_unsent() else inf
            entry.progress_due = -inf if wanted and entry.progress else inf
            self._forget_if_finished(command)

    def is_acknowledged(self) -> bool:
        return all(entry.transcript.is_empty() for entry in self._entries.values())

    def _entry(self, command: str) -> _Entry:
        return self._entries.get(command) or self._entries.setdefault(command, _Entry())

    def _room(self) -> int:
        return _WINDOW_BYTES - sum(cost for _, _, cost in self._in_flight)

    def _forget_if_finished(self, command: str) -> None:
        if command in self._ended and self._entries[command].transcript.is_empty():
            del self._ended[command], self._entries[command]

    def _make_room(self) -> None:
        """The commands that ended last keep their output."""
        total = 0
        for count, (command, memory) in enumerate(reversed(list(self._ended.items()))):
            total += memory
            if count >= _MAX_ENDED:
                del self._ended[command], self._entries[command]
            elif total > _MAX_ENDED_BYTES:
                self._entries[command].transcript.keep_only_the_end()


def _due(entry: _Entry, room: int) -> float:
    return min(entry.progress_due, entry.output_due if room >= _MIN_FRAME_COST else inf)
