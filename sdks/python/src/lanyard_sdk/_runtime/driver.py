"""The agent's own thread: keeps it connected until there is a reason to stop, and winds it up."""

import asyncio
import logging
import time
from math import inf

from .._core.backoff import Backoff
from .._core.ledger import GRACE
from .._core.process import Process
from .._credentials.keyring import Keyring
from .._dial.dialer import Dialer
from .._errors import Stopped
from .._handlers.registry import Registry
from .._threads import LoopThread
from .reconnector import Reconnector
from .runner import Runner
from .shared import Shared, State

_log = logging.getLogger("lanyard_sdk")
# How many seconds a shutdown waits for the hub to say that it has sent its last command.
_LAST_COMMAND = 3
# And for the hub to hear of the commands that it cut short.
_LAST_WORDS = 1


class Driver:
    def __init__(
        self,
        process: Process,
        registry: Registry,
        dialer: Dialer,
        keyring: Keyring,
        backoff: Backoff,
    ) -> None:
        self._thread = LoopThread("lanyard-agent")
        self.shared = Shared(process, self._thread.loop)
        self.shared.step = self._step
        self.runner = Runner(self.shared, registry)
        self._reconnector = Reconnector(self.shared, dialer, keyring, backoff)
        self._ledger = process.ledger
        self._timer: asyncio.TimerHandle | None = None
        self._shutdown_ends = inf

    def start(self) -> None:
        self._thread.submit(self._run())

    def request_shutdown(self, grace: float) -> None:
        """The first deadline stands. It takes no lock, so a signal's handler may call it."""
        if not self._ledger.draining:
            self._shutdown_ends = time.monotonic() + grace
        self._ledger.draining = True
        self.shared.wake()

    def _step(self) -> None:
        now, link = time.monotonic(), self._reconnector.link
        with self.shared.lock:
            self._ledger.advance(now)
        deadline = link.pump(now) if link else inf
        with self.shared.lock:
            to_start, to_stop = self._ledger.take_orders()
            deadline = min(deadline, self._ledger.deadline())
        for command in to_start:
            self.runner.start(command)
        for command in to_stop:
            self.runner.stop(command)
        self.shared.notify()
        # Traffic mostly postpones the deadline, so the timer is rarely set again.
        if deadline < (self._timer.when() if self._timer else inf):
            if self._timer:
                self._timer.cancel()
            self._timer = self._thread.loop.call_at(deadline, self._on_timer)

    def _on_timer(self) -> None:
        self._timer = None
        self._step()

    async def _run(self) -> None:
        why = Stopped("shut_down", "this agent was shut down")
        staying = asyncio.create_task(self._reconnector.stay_connected())
        draining = asyncio.create_task(self._drain())
        try:
            await asyncio.wait([staying, draining], return_when="FIRST_COMPLETED")
            if staying.done():
                why = staying.result()
                _log.warning("stopped: %s", why)
            staying.cancel()
            draining.cancel()
            await asyncio.wait([staying, draining])
            await self._reconnector.disconnect("the agent is shutting down")
            # The host may exit as soon as it hears of the stop, and handlers have clean-up to do.
            await self._stop_handlers()
        finally:
            self.shared.set_state(State("stopped", why))
            self.runner.close()
            self._thread.stop()

    async def _stop_handlers(self) -> None:
        with self.shared.lock:
            self._ledger.stop_all(time.monotonic())
        self._step()
        await self.shared.until(lambda: not self._ledger.running, 2 * GRACE)

    async def _drain(self) -> None:
        """Returns once a shutdown is asked for, and nothing is left to deliver or time is up."""
        until, ledger, outbox = self.shared.until, self._ledger, self.shared.process.outbox

        def grace_left() -> float:
            return self._shutdown_ends - time.monotonic()

        def is_reported() -> bool:
            return not ledger.unfinished() and ledger.outputs.is_acknowledged()

        await until(lambda: ledger.draining)
        await until(lambda: not ledger.expects_more, min(_LAST_COMMAND, grace_left()))
        delivered = await until(lambda: is_reported() and not outbox, grace_left())
        if delivered and (grace_left() > 0 or not ledger.expects_more):
            return
        # However short the grace was, a command that is on its way here is given back. Left
        # unanswered, it would end as interrupted without having run.
        was_running = bool(ledger.running)
        await self._stop_handlers()

        def has_told() -> bool:
            owes_news = was_running or ledger.is_giving_back()
            return not ledger.expects_more and (is_reported() or not owes_news)

        await until(has_told, _LAST_WORDS)
