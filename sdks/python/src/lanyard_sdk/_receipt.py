"""What became of one event."""

import asyncio
import copy
import threading
from collections.abc import Generator
from typing import Any

from ._core.outbox import Event
from ._runtime.shared import Shared, Waiter


class Receipt:
    """Await it, or call `wait`, to learn that the hub has the event on disk. Or ignore it.

    Both raise `Refused` if the hub never will, and `Dropped` or `Stopped` if the agent gave up
    before it knew.
    """

    __slots__ = ("_event", "_shared")

    def __init__(self, shared: Shared, event: Event) -> None:
        self._shared = shared
        self._event = event

    def wait(self, timeout: float | None = None) -> None:
        """After a `TimeoutError` the event is still being sent."""
        waiter = threading.Event()
        if self._enlist(waiter) and not waiter.wait(timeout):
            self._withdraw(waiter)
            raise TimeoutError(f"the hub has not acknowledged the event in {timeout}s")
        self._raise_loss()

    def __await__(self) -> Generator[Any, None, None]:
        waiter: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        if self._enlist(waiter):
            try:
                yield from waiter
            except asyncio.CancelledError:
                self._withdraw(waiter)
                raise
        self._raise_loss()

    def _enlist(self, waiter: Waiter) -> bool:
        """False if there is nothing to wait for."""
        with self._shared.lock:
            if self._event.settled or self._shared.stopped:
                return False
            self._event.waiters.append(waiter)
            return True

    def _withdraw(self, waiter: Waiter) -> None:
        with self._shared.lock:
            self._event.waiters.remove(waiter)

    def _raise_loss(self) -> None:
        if not self._event.settled:
            self._shared.check_running()
        if self._event.loss:
            raise copy.copy(self._event.loss)
