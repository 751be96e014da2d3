"""What one command has written and the hub has not acknowledged.

Like the hub, it keeps the start and the end of a long output.
"""

from collections import deque
from dataclasses import dataclass
from itertools import chain

_HEAD_BYTES = 256 << 10
_TAIL_BYTES = 768 << 10
_PIECE_BYTES = 16 << 10
# Each change of stream begins a piece, so bytes alone would not bound the memory.
_HEAD_PIECES = 1 << 10
_TAIL_PIECES = 3 << 10
_PIECE_OVERHEAD = 192
_END_BYTES = 1 << 10


@dataclass(slots=True)
class Piece:
    """Consecutive bytes of one stream."""

    at: int
    stderr: bool
    data: bytearray

    @property
    def end(self) -> int:
        return self.at + len(self.data)


class Transcript:
    def __init__(self) -> None:
        self.written = 0
        self._head: deque[Piece] = deque()
        self._tail: deque[Piece] = deque(maxlen=_TAIL_PIECES)
        self._sent = self._acknowledged = 0

    def is_empty(self) -> bool:
        return not self._head and not self._tail

    def has_unsent(self) -> bool:
        pieces = self._tail or self._head
        return bool(pieces) and pieces[-1].end > self._sent

    def memory(self) -> int:
        return sum(len(piece.data) + _PIECE_OVERHEAD for piece in chain(self._head, self._tail))

    def write(self, stderr: bool, data: bytes) -> None:
        head = 0
        if not self._tail and len(self._head) < _HEAD_PIECES:
            head = max(_HEAD_BYTES - self.written, 0)
            _append(self._head, self.written, stderr, data[:head])
        tail = max(head, len(data) - _TAIL_BYTES)
        _append(self._tail, self.written + tail, stderr, data[tail:])
        self.written += len(data)
        _drop_through(self._tail, self.written - _TAIL_BYTES)

    def take(self, max_bytes: int) -> Piece:
        """The next bytes that this connection has not been given. There must be some."""
        piece = next(it for it in chain(self._head, self._tail) if it.end > self._sent)
        start = max(self._sent - piece.at, 0)
        taken = Piece(piece.at + start, piece.stderr, piece.data[start : start + max_bytes])
        self._sent = taken.end
        return taken

    def acknowledge(self, through: int) -> None:
        """It may cover what an earlier connection sent."""
        self._acknowledged = max(self._acknowledged, min(through, self.written))
        self._sent = max(self._sent, self._acknowledged)
        _drop_through(self._head, self._acknowledged)
        _drop_through(self._tail, self._acknowledged)

    def rewind(self) -> None:
        self._sent = self._acknowledged

    def keep_only_the_end(self) -> None:
        """The last bytes tell the hub how large the gap is, and that no more is to come."""
        if pieces := self._tail or self._head:
            last = pieces[-1]
            data = last.data[-_END_BYTES:]
            self.clear()
            self._tail.append(Piece(last.end - len(data), last.stderr, data))

    def clear(self) -> None:
        self._head.clear()
        self._tail.clear()


def _append(pieces: deque[Piece], at: int, stderr: bool, data: bytes) -> None:
    joined = 0
    if pieces and pieces[-1].stderr == stderr and pieces[-1].end == at:
        joined = _PIECE_BYTES - len(pieces[-1].data)
        pieces[-1].data += data[:joined]
    for start in range(joined, len(data), _PIECE_BYTES):
        pieces.append(Piece(at + start, stderr, bytearray(data[start : start + _PIECE_BYTES])))


def _drop_through(pieces: deque[Piece], offset: int) -> None:
    while pieces and pieces[0].end <= offset:
        pieces.popleft()
