"""The agent for programs that block."""

from __future__ import annotations

import copy
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from . import _base
from ._errors import BufferFull, Stopped
from ._receipt import Receipt
from ._runtime.shared import State
from ._runtime.signals import on_first_signal

if TYPE_CHECKING:
    from typing_extensions import Self


class Agent(_base.BaseAgent):
    """An agent whose methods block. Any thread may call them.

    Its connection has a thread of its own, and so has each plain handler. Async handlers share an
    event loop on another.
    """

    def run(self, grace: float = 10) -> Stopped:
        """Works until it is revoked, or until SIGINT or SIGTERM shuts it down, and says which.

        Raises `Stopped` if the hub does not accept the credential.
        """
        driver = self._launch(main=True)
        with on_first_signal(lambda: driver.request_shutdown(grace)):
            return _base.ending_of_run(self.stopped())

    def start(self) -> None:
        """Connects in the background, for a program that must come up during an outage."""
        self._launch(main=True)

    def connect(self, timeout: float | None = 30) -> None:
        """Starts, and waits until it is online. After an `Unreachable` it goes on trying."""
        shared = self._launch(main=True).shared
        if not shared.wait(lambda: shared.state.name in ("online", "stopped"), timeout):
            _base.raise_unreachable(shared, timeout)
        shared.check_running()

    def emit(self, name: str, data: object = None, *, timeout: float | None = None) -> Receipt:
        """Queues an event, online or not. It is sent until the hub has it, and is stored once.

        If the buffer is full it waits, and after `timeout` seconds raises `BufferFull`.
        """
        shared, event = self._shared, _base.new_event(name, data)
        start = time.monotonic()
        while not _base.push(shared, event):
            left = None if timeout is None else start + timeout - time.monotonic()
            if not shared.wait(_base.has_room(shared, event), left):
                raise BufferFull("the buffer of unacknowledged events is full")
        shared.wake()
        return Receipt(shared, event)

    def flush(self, timeout: float | None = None) -> None:
        """Waits until every event so far is stored, refused or dropped. `stats` says which."""
        if driver := self._own_driver():
            shared, is_flushed = driver.shared, _base.is_flushed(driver.shared)
            if not shared.wait(lambda: is_flushed() or shared.stopped, timeout):
                raise TimeoutError(f"{self.stats.pending} events are unacknowledged")
            if not is_flushed():
                shared.check_running()

    def states(self) -> Iterator[State]:
        """The present state, and then each change. A slow reader skips to the latest."""
        shared = self._shared
        while True:
            yield (seen := shared.state)
            if seen.name == "stopped":
                return
            shared.wait(_base.differs_from(shared, seen))

    def stopped(self) -> Stopped:
        """Waits until the agent stops for good, and says why. An outage never stops it."""
        shared = self._shared
        while not shared.stopped:
            shared.wait(lambda: shared.stopped)
        return copy.copy(shared.stopped)

    def shutdown(self, grace: float = 10) -> None:
        """Takes no more commands, delivers what it can in `grace` seconds, and disconnects.

        Handlers that still run then are stopped. Raises `Unflushed` if anything is left.
        """
        if driver := self._own_driver():
            driver.request_shutdown(grace)
            self.stopped()
            _base.check_delivered(driver.shared)

    def __enter__(self) -> Self:
        try:
            self.connect()
        except BaseException:
            self._abort()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
