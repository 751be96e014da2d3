"""Events from `emit` until they are settled: stored, refused or dropped."""

import zlib
from dataclasses import dataclass
from typing import Any

from .._errors import Dropped, LanyardError, Refused, TooLarge
from .frames import DEFAULT_PAYLOAD_LIMIT

# About what Python needs to hold an event, beside its name and data.
_MEMORY_OVERHEAD = 256
# The most that a frame needs for one.
_WIRE_OVERHEAD = 17
# Beyond this, sending waits for acks. It bounds what a hub that pushes back has to buffer.
_WINDOW_BYTES = 256 << 10
_BATCH_BYTES = 64 << 10


@dataclass(frozen=True)
class Stats:
    """What has become of this process's events."""

    pending: int
    acknowledged: int
    refused: int
    dropped: int
    last_refusal: Refused | None


class Event:
    __slots__ = ("item", "loss", "settled", "size", "waiters")

    def __init__(self, name: str, time_ms: int, data: bytes) -> None:
        self.item = (name, time_ms, data)
        self.size = len(name.encode()) + len(data)
        self.settled = False
        # Why it is not stored. A refusal counts only once an ack has covered it.
        self.loss: LanyardError | None = None
        # The caller's own, which the outbox only passes on.
        self.waiters: list[Any] = []

    def check(self) -> int:
        name, time_ms, data = self.item
        return zlib.crc32(time_ms.to_bytes(8, "big") + name.encode() + data)


class Outbox:
    def __init__(self, stream: bytes, capacity: int, drop_oldest: bool) -> None:
        self.stream = stream
        # Events are numbered from 1. All before `oldest` are settled.
        self.oldest = 1
        self.next_number = 1
        self._events: dict[int, Event] = {}
        # Those of events that have been settled, for the caller to take out.
        self.to_wake: list[Any] = []
        self._capacity = self._room = capacity
        self._drop_oldest = drop_oldest
        self._max_payload = DEFAULT_PAYLOAD_LIMIT
        # On the present connection.
        self._sent_through = 0
        self._bytes_in_flight = 0
        self._acknowledged = self._refused = self._dropped = 0
        self._last_refusal: Refused | None = None

    def __len__(self) -> int:
        return len(self._events)

    def stats(self) -> Stats:
        counts = self._acknowledged, self._refused, self._dropped
        return Stats(len(self), *counts, self._last_refusal)

    def has_room_for(self, event: Event) -> bool:
        return event.size + _MEMORY_OVERHEAD <= self._room

    def push(self, event: Event) -> bool:
        """False if the caller has to wait for room."""
        limit = min(self._max_payload, self._capacity - _MEMORY_OVERHEAD)
        if event.size > limit:
            raise TooLarge(f"the event takes {event.size} bytes, and at most {limit} fit")
        while not self.has_room_for(event):
            if not self._drop_oldest:
                return False
            self._lose(self.oldest, Dropped("the event was dropped to make room for newer ones"))
        self._room -= event.size + _MEMORY_OVERHEAD
        self._events[self.next_number] = event
        self.next_number += 1
        return True

    def has_made(self, number: int, check: int | None) -> bool:
        """Whether the hub's event `number` can have come from here.

        Only a proof says no, since a wrong no has events stored twice.
        """
        event = self._events.get(number)
        return number < self.next_number and (not event or check in (None, event.check()))

    def rewind(self, max_payload: int) -> None:
        """For a new connection, which gets every event again and has its own limit."""
        self._max_payload = max_payload
        self._sent_through = self._bytes_in_flight = 0
        for number, event in list(self._events.items()):
            event.loss = None
            if event.size > max_payload:
                self._lose(number, Refused("too_large", f"at most {max_payload} bytes fit a frame"))

    def next_batch(self) -> dict[str, object] | None:
        """The body of the next `events` frame."""
        first = max(self._sent_through + 1, self.oldest)
        while first < self.next_number and first not in self._events:
            first += 1
        if first == self.next_number or self._bytes_in_flight >= _WINDOW_BYTES:
            return None
        items: list[tuple[str, int, bytes]] = []
        size, most = 0, min(_BATCH_BYTES, self._max_payload)
        while event := self._events.get(first + len(items)):
            if items and size + event.size + _WIRE_OVERHEAD > most:
                break
            size += event.size + _WIRE_OVERHEAD
            items.append(event.item)
        self._sent_through = first + len(items) - 1
        self._bytes_in_flight += size
        return {"stream": self.stream, "first": first, "items": items}

    def refuse(self, first: int, last: int, why: Refused) -> None:
        for number in range(max(first, self.oldest), min(last, self._sent_through) + 1):
            if event := self._events.get(number):
                event.loss = why

    def acknowledge(self, through: int) -> None:
        through = min(through, self._sent_through)
        while self.oldest <= through:
            self._settle(self.oldest)

    def abandon(self) -> None:
        """No event will be settled any more."""
        for event in self._events.values():
            self.to_wake += event.waiters

    def _lose(self, number: int, why: LanyardError) -> None:
        self._events[number].loss = why
        self._settle(number)

    def _settle(self, number: int) -> None:
        event = self._events.pop(number)
        event.settled = True
        self.to_wake += event.waiters
        self._room += event.size + _MEMORY_OVERHEAD
        if number <= self._sent_through:
            self._bytes_in_flight -= event.size + _WIRE_OVERHEAD
        while self.oldest < self.next_number and self.oldest not in self._events:
            self.oldest += 1
        if event.loss is None:
            self._acknowledged += 1
        elif isinstance(event.loss, Refused):
            self._refused += 1
            self._last_refusal = event.loss
        else:
            self._dropped += 1
