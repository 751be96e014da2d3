"""Calls handlers, away from the agent's own thread, and enters their answers in the ledger."""

import asyncio
import threading
import time
from collections.abc import Callable
from functools import partial

from .._core.ledger import Answer, Command
from .._core.outputs import Fields
from .._handlers.context import Context
from .._handlers.handler import Handler
from .._handlers.registry import Registry
from .._threads import LoopThread, call_soon
from .shared import Shared


class Runner:
    def __init__(self, shared: Shared, registry: Registry) -> None:
        # Where async handlers run. Without one, they get a loop of their own.
        self.host_loop: asyncio.AbstractEventLoop | None = None
        self._own_loop: LoopThread | None = None
        self._shared = shared
        self._ledger = shared.process.ledger
        self._registry = registry
        self._contexts: dict[Command, Context] = {}
        self._tasks: dict[Command, asyncio.Task[Answer]] = {}

    def start(self, command: Command) -> None:
        handler = self._registry.find(command.name)
        context = Context(command, partial(self._write, command), partial(self._report, command))
        self._contexts[command] = context
        try:
            if handler.is_async:
                self._loop().call_soon_threadsafe(self._create_task, handler, command, context)
            else:
                threading.Thread(
                    target=lambda: self._finish(command, handler.answer(command.args, context)),
                    name="lanyard-handler",
                    daemon=True,
                ).start()
        except RuntimeError as error:
            self._finish(command, Answer(error=f"its handler could not be started: {error}"))

    def stop(self, command: Command) -> None:
        def cancel() -> None:
            if task := self._tasks.get(command):
                task.cancel()

        if context := self._contexts.get(command):
            context.stopping.set()
            if self._registry.find(command.name).is_async:
                call_soon(self._loop(), cancel)

    def close(self) -> None:
        if self._own_loop:
            self._own_loop.stop()

    def _loop(self) -> asyncio.AbstractEventLoop:
        if self.host_loop:
            return self.host_loop
        self._own_loop = self._own_loop or LoopThread("lanyard-handlers")
        return self._own_loop.loop

    def _create_task(self, handler: Handler, command: Command, context: Context) -> None:
        def finish(task: asyncio.Task[Answer]) -> None:
            del self._tasks[command]
            was_cut_short = task.cancelled() or task.exception()
            unanswered = Answer(error="its handler's task was ended", obeyed=True)
            self._finish(command, unanswered if was_cut_short else task.result())

        self._tasks[command] = asyncio.create_task(handler.answer_async(command.args, context))
        self._tasks[command].add_done_callback(finish)

    def _finish(self, command: Command, answer: Answer) -> None:
        del self._contexts[command]
        with self._shared.lock:
            self._ledger.finish(command, answer, time.monotonic())
        self._shared.wake()

    def _write(self, command: Command, stderr: bool, data: bytes) -> None:
        self._add(command, partial(self._ledger.outputs.write, command.id, stderr, data))

    def _report(self, command: Command, progress: Fields) -> None:
        self._add(command, partial(self._ledger.outputs.report, command.id, progress))

    def _add(self, command: Command, add: Callable[[float], bool]) -> None:
        with self._shared.lock:
            is_due = self._ledger.running.get(command.id) is command and add(time.monotonic())
        if is_due:
            self._shared.wake()
