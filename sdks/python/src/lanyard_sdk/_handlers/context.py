"""What a handler can know and do while its command runs."""

import threading
from collections.abc import Callable

from .._core.ledger import Command
from .._core.outputs import Fields
from .._core.text import clip
from .._errors import Interrupted


class Writer:
    """A command's standard output or standard error, for `print(..., file=writer)`.

    A write takes text or bytes, on any thread, and never waits. When the network falls behind, the
    middle of a long output is dropped. So is what is written after the command has ended.
    """

    def __init__(self, write: Callable[[bytes], None]) -> None:
        self._write = write

    def write(self, data: str | bytes | bytearray | memoryview) -> int:
        self._write(data.encode(errors="replace") if isinstance(data, str) else bytes(data))
        return len(data)

    def flush(self) -> None:
        """Nothing needs flushing."""


class Context:
    """A handler gets this in a parameter that has this type."""

    def __init__(
        self,
        command: Command,
        write: Callable[[bool, bytes], None],
        report: Callable[[Fields], None],
    ) -> None:
        self.id = command.id
        self.name = command.name
        self.timeout = command.timeout
        self.stdout = Writer(lambda data: write(False, data))
        self.stderr = Writer(lambda data: write(True, data))
        # Set when the command is cancelled or has timed out, or the agent is stopping.
        self.stopping = threading.Event()
        self._report = report

    def progress(
        self, done: int | None = None, total: int | None = None, message: str = ""
    ) -> None:
        """Tells operators how far the command has come. Only the latest report is kept."""
        counts = {key: int(it) for key, it in (("done", done), ("total", total)) if it is not None}
        if not all(0 <= count < 1 << 63 for count in counts.values()):
            raise ValueError("progress is counted in whole numbers from 0")
        self._report({**counts, "message": clip(message, 1024) or None})

    def check(self) -> None:
        """Raises `Interrupted` if the command is to stop. Call it between steps of blocking work."""
        self.sleep(0)

    def sleep(self, seconds: float) -> None:
        """As `time.sleep`, but raises `Interrupted` as soon as the command is to stop."""
        if self.stopping.wait(seconds):
            raise Interrupted
