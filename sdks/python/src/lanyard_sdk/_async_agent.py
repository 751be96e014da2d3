"""The agent for programs on asyncio."""

from __future__ import annotations

import asyncio
import copy
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING

from . import _base
from ._errors import Stopped
from ._receipt import Receipt
from ._runtime.shared import State
from ._runtime.signals import on_first_signal

if TYPE_CHECKING:
    from typing_extensions import Self

_EVENTS_PER_TURN = 256


class AsyncAgent(_base.BaseAgent):
    """As `Agent`, with methods to await. Async handlers run on the event loop that starts it.

    Its connection has a thread of its own, so a loop that is blocked stops no heartbeat.
    """

    async def run(self, grace: float = 10) -> Stopped:
        """Works until it is revoked, or until SIGINT or SIGTERM shuts it down, and says which.

        Raises `Stopped` if the hub does not accept the credential.
        """
        driver = self._launch(True, asyncio.get_running_loop())
        try:
            with on_first_signal(lambda: driver.request_shutdown(grace)):
                return _base.ending_of_run(await self.stopped())
        finally:
            # Also when its task is cancelled.
            driver.request_shutdown(grace)

    async def start(self) -> None:
        """Connects in the background, for a program that must come up during an outage."""
        self._launch(True, asyncio.get_running_loop())

    async def connect(self, timeout: float | None = 30) -> None:
        """Starts, and waits until it is online. After an `Unreachable` it goes on trying."""
        shared = self._launch(True, asyncio.get_running_loop()).shared
        if not await shared.until(lambda: shared.state.name in ("online", "stopped"), timeout):
            _base.raise_unreachable(shared, timeout)
        shared.check_running()

    async def emit(self, name: str, data: object = None) -> Receipt:
        """Queues an event, online or not, and waits only if the buffer is full."""
        shared, event = self._shared, _base.new_event(name, data)
        # A loop that never finds the buffer full must still let other tasks run.
        if shared.process.outbox.next_number % _EVENTS_PER_TURN == 0:
            await asyncio.sleep(0)
        while not _base.push(shared, event):
            await shared.until(_base.has_room(shared, event))
        shared.wake_after_turn()
        return Receipt(shared, event)

    async def flush(self) -> None:
        """Waits until every event so far is stored, refused or dropped. `stats` says which."""
        if driver := self._own_driver():
            shared, is_flushed = driver.shared, _base.is_flushed(driver.shared)
            await shared.until(lambda: is_flushed() or shared.stopped)
            if not is_flushed():
                shared.check_running()

    async def states(self) -> AsyncIterator[State]:
        """The present state, and then each change. A slow reader skips to the latest."""
        shared = self._shared
        while True:
            yield (seen := shared.state)
            if seen.name == "stopped":
                return
            await shared.until(_base.differs_from(shared, seen))

    async def stopped(self) -> Stopped:
        """Waits until the agent stops for good, and says why. An outage never stops it."""
        shared = self._shared
        while not shared.stopped:
            await shared.until(lambda: shared.stopped)
        return copy.copy(shared.stopped)

    async def shutdown(self, grace: float = 10) -> None:
        """Takes no more commands, delivers what it can in `grace` seconds, and disconnects.

        Handlers that still run then are stopped. Raises `Unflushed` if anything is left.
        """
        if driver := self._own_driver():
            driver.request_shutdown(grace)
            await self.stopped()
            _base.check_delivered(driver.shared)

    async def __aenter__(self) -> Self:
        try:
            await self.connect()
        except BaseException:
            self._abort()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.shutdown()
