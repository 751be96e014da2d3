"""What the host's threads and the agent's own share, under one lock."""

import asyncio
import copy
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from .._core.process import Process
from .._errors import Stopped, Unreachable
from .._threads import call_soon

Condition = Callable[[], object]
Waiter = threading.Event | asyncio.Future[bool]


@dataclass(frozen=True)
class State:
    """Where an agent stands. `why` is an `Unreachable` if offline, and a `Stopped` if stopped."""

    name: Literal["connecting", "online", "offline", "stopped"]
    why: Unreachable | Stopped | None = None


class Shared:
    def __init__(self, process: Process, loop: asyncio.AbstractEventLoop) -> None:
        # Re-entrant, because a signal's handler may emit.
        self.lock = threading.RLock()
        self.process = process
        self.state = State("connecting")
        self.stopped: Stopped | None = None
        self.agent_id: str | None = None
        self.pid = os.getpid()
        # What the agent's thread does when it is woken.
        self.step: Callable[[], None] = lambda: None
        self._loop = loop
        self._is_woken = False
        self._waking_loop: asyncio.AbstractEventLoop | None = None
        self._waiters: dict[Waiter, Condition] = {}

    def wake(self) -> None:
        """Has the agent's thread look at what has changed. It takes no lock."""
        if not self._is_woken and not self.stopped:
            self._is_woken = True
            call_soon(self._loop, self._run_step)

    def wake_after_turn(self) -> None:
        """What the running loop's other tasks emit in this turn then shares a frame.

        If they block the loop instead, the agent's thread looks by itself within seconds.
        """
        loop = asyncio.get_running_loop()
        if self._waking_loop is not loop:
            self._waking_loop = loop
            loop.call_soon(self._end_turn)

    def _end_turn(self) -> None:
        self._waking_loop = None
        self.wake()

    def _run_step(self) -> None:
        self._is_woken = False
        self.step()

    def set_state(self, state: State) -> None:
        with self.lock:
            self.state = state
            if isinstance(state.why, Stopped):
                self.stopped = state.why
                self.process.outbox.abandon()
        self.notify()

    def check_running(self) -> None:
        if self.stopped:
            # A copy, or every raise would lengthen one traceback.
            raise copy.copy(self.stopped)

    def abandon(self) -> None:
        """For a forked child, which has none of the threads, and perhaps a lock that one held."""
        self.lock = threading.RLock()
        self.stopped = Stopped("shut_down", "this belongs to the process that forked this one")
        self.state = State("stopped", self.stopped)

    def notify(self) -> None:
        """Wakes those who need wait no longer, with one call to each of their event loops."""
        outbox = self.process.outbox
        with self.lock:
            ready = [waiter for waiter, holds in list(self._waiters.items()) if holds()]
            for waiter in ready:
                del self._waiters[waiter]
            ready, outbox.to_wake = ready + outbox.to_wake, []
        futures: dict[asyncio.AbstractEventLoop, list[asyncio.Future[bool]]] = {}
        for waiter in ready:
            if isinstance(waiter, threading.Event):
                waiter.set()
            else:
                futures.setdefault(waiter.get_loop(), []).append(waiter)
        for loop, of_loop in futures.items():
            call_soon(loop, partial(_resolve, of_loop, True))

    def wait(self, holds: Condition, timeout: float | None = None) -> bool:
        """Blocks until the condition has held, and says False if the time ran out first."""
        waiter = threading.Event()
        try:
            return self._enlist(waiter, holds) or waiter.wait(timeout)
        finally:
            with self.lock:
                self._waiters.pop(waiter, None)

    async def until(self, holds: Condition, timeout: float | None = None) -> bool:
        """The same, on any event loop."""
        loop = asyncio.get_running_loop()
        waiter: asyncio.Future[bool] = loop.create_future()
        if self._enlist(waiter, holds):
            return True
        timer = None if timeout is None else loop.call_later(timeout, _resolve, [waiter], False)
        try:
            return await waiter
        finally:
            if timer:
                timer.cancel()
            with self.lock:
                self._waiters.pop(waiter, None)

    def _enlist(self, waiter: Waiter, holds: Condition) -> bool:
        with self.lock:
            if holds():
                return True
            self._waiters[waiter] = holds
            return False


def _resolve(futures: list[asyncio.Future[bool]], value: bool) -> None:
    for future in futures:
        if not future.done():
            future.set_result(value)
