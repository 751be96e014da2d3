"""The client for backends that block."""

from __future__ import annotations

import concurrent.futures
import os
from collections.abc import AsyncGenerator, Coroutine, Iterator, Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any, TypeVar

from .._dial.endpoint import Endpoint
from .._threads import LoopThread
from .async_client import AsyncClient, BatchOptions, SendOptions, settings_from
from .records import Batch, Command, Event, Minted, Output

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

T = TypeVar("T")

# By process, since a fork takes no thread along. All clients share it.
_threads: dict[int, LoopThread] = {}


def _run(work: Coroutine[Any, Any, T], timeout: float | None = None) -> T:
    if os.getpid() not in _threads:
        thread = LoopThread("lanyard-client")
        if _threads.setdefault(os.getpid(), thread) is not thread:
            thread.stop()
    future = _threads[os.getpid()].submit(work)
    try:
        return future.result(timeout)
    except concurrent.futures.TimeoutError:
        raise TimeoutError(f"the command has not ended in {timeout}s") from None
    finally:
        future.cancel()


def _iterate(items: AsyncGenerator[T, None]) -> Iterator[T]:
    async def take() -> T | None:
        return await anext(items, None)

    while (item := _run(take())) is not None:
        yield item


class Client:
    """As `AsyncClient`, with methods that block. Any thread may call them."""

    def __init__(
        self, hub: Endpoint | str, api_key: str, project: str = "default", *, retry_for: float = 30
    ) -> None:
        self._client = AsyncClient(hub, api_key, project, retry_for=retry_for)

    @classmethod
    def from_env(cls, env: Mapping[str, str] | None = None, *, retry_for: float = 30) -> Self:
        """From `LANYARD_URL`, `LANYARD_API_KEY` and `LANYARD_PROJECT`."""
        return cls(*settings_from(env), retry_for=retry_for)

    def mint(
        self,
        name: str,
        *,
        labels: Mapping[str, str] | None = None,
        expires_at: datetime | None = None,
    ) -> Minted:
        """Makes an agent, whose credential is shown this once."""
        return _run(self._client.mint(name, labels=labels, expires_at=expires_at))

    def revoke(self, agent: str) -> None:
        """Cuts an agent off for good."""
        _run(self._client.revoke(agent))

    def send(
        self, agent: str, name: str, args: object = None, **options: Unpack[SendOptions]
    ) -> Command:
        """Queues a command."""
        return _run(self._client.send(agent, name, args, **options))

    def wait(self, command_id: str, timeout: float | None = None) -> Command:
        """The command, once it has ended. After a `TimeoutError` it goes on."""
        return _run(self._client.wait(command_id), timeout)

    def call(
        self, agent: str, name: str, args: object = None, **options: Unpack[SendOptions]
    ) -> Command:
        """Sends, and waits."""
        return _run(self._client.call(agent, name, args, **options))

    def cancel(self, command_id: str) -> Command:
        return _run(self._client.cancel(command_id))

    def output(self, command_id: str) -> Iterator[Output]:
        """A command's output from its start, until it is complete."""
        return _iterate(self._client.output(command_id))

    def send_batch(self, name: str, args: object = None, **options: Unpack[BatchOptions]) -> str:
        """Sends a command to the agents of a `selector` or a list, and gives the batch's id."""
        return _run(self._client.send_batch(name, args, **options))

    def follow_batch(self, batch_id: str) -> Iterator[Batch]:
        """The batch now and after each change, until it is no longer running."""
        return _iterate(self._client.follow_batch(batch_id))

    def outcomes(self, batch_id: str) -> Iterator[Command]:
        """The batch's commands that have ended so far, in that order."""
        return _iterate(self._client.outcomes(batch_id))

    def events(
        self,
        *,
        after: str | None = None,
        agent: str | None = None,
        name: str | None = None,
        tail: int | None = None,
    ) -> Iterator[Event]:
        """Every event after the cursor `after`, or from `tail` before the end, or from the oldest."""
        return _iterate(self._client.events(after=after, agent=agent, name=name, tail=tail))

    def close(self) -> None:
        """Closes the connections that are kept for the next call."""
        _run(self._client.close())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
