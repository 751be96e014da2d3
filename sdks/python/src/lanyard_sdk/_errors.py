"""What can go wrong. No message holds a credential."""

from typing import Literal

Stage = Literal["dns", "tcp", "proxy", "tls", "upgrade", "token", "secret", "connection"]
StopReason = Literal["revoked", "expired", "rejected", "shut_down"]
# What a failure means for the next attempt.
Verdict = Literal["retry", "retry_slowly", "rejected", "expired", "revoked"]


class LanyardError(Exception):
    """The base of the errors that this package raises."""


class SettingError(LanyardError):
    """A setting is missing or unusable. The message names it."""


class Unreachable(LanyardError):
    """A connection could not be made, or ended. The message says what to change."""

    def __init__(
        self, stage: Stage, message: str, verdict: Verdict = "retry", retry_after: float = 0
    ) -> None:
        super().__init__(stage, message, verdict, retry_after)
        self.stage = stage
        self.message = message
        self.verdict = verdict
        self.retry_after = retry_after

    def __str__(self) -> str:
        return f"{self.stage}: {self.message}"


class Stopped(LanyardError):
    """The agent will not connect again."""

    def __init__(self, reason: StopReason, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return self.message


class InvalidEvent(LanyardError, ValueError):
    """The event's name is not allowed, or its data cannot be encoded."""


class TooLarge(InvalidEvent):
    """The event would not fit in one frame, or in the buffer."""


class BufferFull(LanyardError):
    """The buffer of unacknowledged events has no room."""


class Dropped(LanyardError):
    """The event made room for newer ones before the hub had acknowledged it."""


class Refused(LanyardError):
    """The hub turned down an event or a request, and trying again would not change that."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(code, reason)
        self.code = code
        self.reason = reason

    def __str__(self) -> str:
        return f"refused ({self.code}): {self.reason}"


class Unflushed(LanyardError):
    """The agent stopped before the hub had acknowledged everything."""

    def __init__(self, events: int, results: int) -> None:
        super().__init__(events, results)
        self.events = events
        self.results = results

    def __str__(self) -> str:
        return f"shut down with {self.events} events and {self.results} results unacknowledged"


class CommandError(Exception):
    """Raise it in a handler to fail the command with this message, and `data` as its result."""

    def __init__(self, message: str, data: object = None) -> None:
        super().__init__(message)
        self.data = data


class Interrupted(BaseException):
    """The command was cancelled or has timed out, or the agent is stopping.

    Like `asyncio.CancelledError`, it passes through `except Exception`.
    """
