"""SIGINT and SIGTERM, for a program that is nothing but its agent."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def on_first_signal(stop: Callable[[], None]) -> Iterator[None]:
    """A second signal does what it did before, and so does the first in a forked child."""
    pid, is_main = os.getpid(), threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {number: signal.getsignal(number) for number in numbers}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def handle(number: int, _frame: object) -> None:
        restore()
        if os.getpid() == pid:
            stop()
        else:
            signal.raise_signal(number)

    for number in numbers:
        signal.signal(number, handle)
    try:
        yield
    finally:
        restore()
