"""What became of one event."""

import copy
from collections.abc import Generator
from typing import Any

from ._core.outbox import Event
from ._runtime.shared import Shared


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
        if not self._event.settled and not self._shared.wait(self._is_known, timeout):
            raise TimeoutError(f"the hub has not acknowledged the event in {timeout}s")
        self._raise_loss()

    def __await__(self) -> Generator[Any, None, None]:
        if not self._event.settled:
            yield from self._shared.until(self._is_known).__await__()
        self._raise_loss()

    def _is_known(self) -> object:
        return self._event.settled or self._shared.stopped

    def _raise_loss(self) -> None:
        if not self._event.settled:
            self._shared.check_running()
        if self._event.loss:
            raise copy.copy(self._event.loss)
