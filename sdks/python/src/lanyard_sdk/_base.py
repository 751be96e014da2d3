"""What `Agent` and `AsyncAgent` have in common: all that does not wait."""

from __future__ import annotations

import asyncio
import copy
import os
import platform
import time
import weakref
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypedDict, TypeVar, overload

from ._core.backoff import Backoff
from ._core.credential import Credential
from ._core.ledger import Ledger
from ._core.outbox import Event, Outbox, Stats
from ._core.process import Process
from ._core.text import clip, is_valid_name
from ._core.values import pack
from ._credentials.from_env import provider_from
from ._credentials.keyring import Keyring
from ._credentials.provider import CredentialProvider, Fixed
from ._dial.dialer import Dialer
from ._dial.endpoint import Endpoint
from ._errors import (
    BufferFull,
    InvalidEvent,
    SettingError,
    Stopped,
    Unflushed,
    Unreachable,
)
from ._handlers.context import Context
from ._handlers.registry import Registry
from ._receipt import Receipt
from ._runtime import drivers
from ._runtime.driver import Driver
from ._runtime.shared import Condition, Shared, State
from ._settings.variables import Variables
from ._version import VERSION

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

F = TypeVar("F", bound=Callable[..., Any])
Other = TypeVar("Other", bound=Callable[[Any, Context], Any])


class Options(TypedDict, total=False):
    """The options of `from_env`. The constructor has their defaults."""

    max_concurrent_commands: int
    buffer_bytes: int
    when_full: Literal["wait", "drop_oldest"]
    send_only: bool
    info: Mapping[str, str]
    backoff: tuple[float, float]


class BaseAgent:
    def __init__(
        self,
        hub: Endpoint | str,
        credential: Credential | CredentialProvider,
        *,
        max_concurrent_commands: int = 16,
        buffer_bytes: int = 8 << 20,
        when_full: Literal["wait", "drop_oldest"] = "wait",
        send_only: bool = False,
        info: Mapping[str, str] | None = None,
        backoff: tuple[float, float] = (1, 20),
    ) -> None:
        """Checks the settings and the credential, and sends nothing yet."""
        self._provider = Fixed(credential) if isinstance(credential, Credential) else credential
        self._credentials = self._provider.load()
        self._dialer = Dialer(hub)
        self._backoff = Backoff(*backoff)
        self._info = _about_this_process(info or {})
        if when_full not in ("wait", "drop_oldest"):
            raise SettingError('when_full must be "wait" or "drop_oldest"')
        if max_concurrent_commands < 1:
            raise SettingError("max_concurrent_commands must be 1 or more")
        self._buffer = buffer_bytes, when_full == "drop_oldest"
        self._concurrency = max_concurrent_commands
        self._registry = Registry()
        # Also once this process, or one that it was forked from, has the main connection.
        self._stays_send_only = send_only
        self._driver: Driver | None = None

    @classmethod
    def from_env(cls, env: Mapping[str, str] | None = None, **options: Unpack[Options]) -> Self:
        """From `LANYARD_URL`, `LANYARD_TOKEN`, `LANYARD_SECRET` and their relatives.

        They are taken from `env`, or else the process's own. A `SettingError` names the one that
        is missing or damaged.
        """
        credential = provider_from(Variables(env))
        return cls(Endpoint.from_env(env), credential, **options)

    @overload
    def command(self, function: F, /) -> F: ...

    @overload
    def command(
        self, name: str | None = None, /, *, description: str | None = None, read_only: bool = False
    ) -> Callable[[F], F]: ...

    def command(
        self, name: Any = None, /, *, description: str | None = None, read_only: bool = False
    ) -> Any:
        """Makes a function the handler of a command.

        By default the command has the function's name, and its docstring as its description. The
        type hints give the arguments' schema, and every argument is checked against its hint.
        """

        def add(function: F, name: str | None) -> F:
            self._check_not_started()
            self._registry.add(function, name or function.__name__, description, read_only)
            return function

        return add(name, None) if callable(name) else lambda function: add(function, name)

    def other_commands(self, function: Other, /) -> Other:
        """Has `function(args, context)` answer every command without a handler of its own."""
        self._check_not_started()
        self._registry.set_other(function)
        return function

    def try_emit(self, name: str, data: object = None) -> Receipt:
        """As `emit`, but raises `BufferFull` instead of waiting."""
        shared, event = self._shared, new_event(name, data)
        if not push(shared, event):
            raise BufferFull("the buffer of unacknowledged events is full")
        shared.wake()
        return Receipt(shared, event)

    @property
    def id(self) -> str | None:
        """The hub's id for this agent, once it has been online."""
        driver = self._own_driver()
        return driver.shared.agent_id if driver else None

    @property
    def state(self) -> State:
        driver = self._own_driver()
        return driver.shared.state if driver else State("connecting")

    @property
    def stats(self) -> Stats:
        if not (driver := self._own_driver()):
            return Stats(0, 0, 0, 0, None)
        with driver.shared.lock:
            return driver.shared.process.outbox.stats()

    @property
    def _shared(self) -> Shared:
        """That of this process, which gets a send-only connection if it has none."""
        return (self._own_driver() or self._launch(main=False)).shared

    def _own_driver(self) -> Driver | None:
        driver = self._driver
        return driver if driver and driver.shared.pid == os.getpid() else None

    def _launch(self, main: bool, host_loop: asyncio.AbstractEventLoop | None = None) -> Driver:
        with drivers.lock():
            main = main and not self._stays_send_only
            catalog = self._registry.catalog() if main else None
            running = self._own_driver()
            driver = running or self._new_driver()
            if main:
                self._stays_send_only = True
                driver.runner.host_loop = host_loop
                with driver.shared.lock:
                    driver.shared.process.send_only, driver.shared.process.catalog = False, catalog
                    if driver.shared.state.name == "online":
                        driver.shared.state = State("connecting")
                driver.shared.wake()
            if not running:
                self._driver = driver
                driver.start()
            return driver

    def _new_driver(self) -> Driver:
        drivers.abandon_inherited()
        outbox, ledger = Outbox(os.urandom(16), *self._buffer), Ledger(self._concurrency)
        process = Process(os.urandom, self._info, outbox, ledger, send_only=True)
        keyring = Keyring(self._provider, self._credentials)
        driver = Driver(process, self._registry, self._dialer, keyring, copy.copy(self._backoff))
        drivers.add(driver)
        weakref.finalize(self, _end_if_send_only, driver).atexit = False
        return driver

    def _abort(self) -> None:
        if driver := self._own_driver():
            driver.request_shutdown(0)

    def _check_not_started(self) -> None:
        if self._driver and not self._driver.shared.process.send_only:
            raise SettingError("a command cannot be added once the agent has started")


def _about_this_process(info: Mapping[str, str]) -> dict[str, str]:
    ours = {
        "sdk": f"python/{VERSION}",
        "os": platform.system().lower(),
        "arch": platform.machine(),
        "host": platform.node(),
    }
    whole = {clip(str(key)): clip(str(value)) for key, value in {**ours, **info}.items()}
    if len(pack(whole)) > 8 << 10:
        raise SettingError("info is over 8 KiB in all")
    return whole


def _end_if_send_only(driver: Driver) -> None:
    """Nobody can emit through it any more. One that takes commands still has work."""
    if driver.shared.process.send_only:
        driver.request_shutdown(drivers.LAST_GRACE)


def new_event(name: str, data: object) -> Event:
    if not is_valid_name(name):
        raise InvalidEvent("an event's name must have 1 to 255 bytes and no control characters")
    try:
        return Event(name, max(time.time_ns() // 1_000_000, 0), pack(data))
    except ValueError as error:
        raise InvalidEvent(f"cannot encode the event: {error}") from None


def push(shared: Shared, event: Event) -> bool:
    """False if the buffer is full. Otherwise the caller has to wake the agent's thread."""
    with shared.lock:
        shared.check_running()
        return shared.process.outbox.push(event)


def has_room(shared: Shared, event: Event) -> Condition:
    return lambda: shared.stopped or shared.process.outbox.has_room_for(event)


def is_flushed(shared: Shared) -> Condition:
    outbox = shared.process.outbox
    goal = outbox.next_number
    return lambda: outbox.oldest >= goal


def differs_from(shared: Shared, seen: State) -> Condition:
    return lambda: shared.state is not seen


def raise_unreachable(shared: Shared, timeout: float | None) -> NoReturn:
    raise copy.copy(shared.state.why) or Unreachable("connection", f"not online after {timeout}s")


def check_delivered(shared: Shared) -> None:
    events, results = len(shared.process.outbox), shared.process.ledger.unfinished()
    if events or results:
        raise Unflushed(events, results)


def ending_of_run(why: Stopped) -> Stopped:
    """Somebody chose a revocation or a shutdown. A bad credential is an error."""
    if why.reason in ("expired", "rejected"):
        raise why
    return why
