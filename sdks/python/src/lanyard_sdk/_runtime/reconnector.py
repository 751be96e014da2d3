"""Dials, stays until the connection ends, and decides whether, when and how to dial again."""

import logging
import random
import time

from .._core.backoff import Backoff
from .._core.credential import Credential
from .._core.frames import Kind
from .._core.text import printable
from .._credentials.keyring import Keyring
from .._dial.dialer import Dialer
from .._dial.websocket import WebSocket
from .._errors import SettingError, Stopped, Unreachable
from .link import Link, as_failure
from .shared import Shared, State
from .wakeup import INTERVAL, Wakeup

_log = logging.getLogger("lanyard_sdk")
_BLAMES_CREDENTIAL = "rejected", "expired"


class Reconnector:
    def __init__(self, shared: Shared, dialer: Dialer, keyring: Keyring, backoff: Backoff) -> None:
        self.link: Link | None = None
        self._shared = shared
        self._dialer = dialer
        self._keyring = keyring
        self._backoff = backoff

    async def stay_connected(self) -> Stopped:
        """Returns only when no further attempt could succeed."""
        while True:
            await self._keyring.reload()
            try:
                await self._serve(await self._connect())
                self._shared.set_state(State("connecting"))
                continue
            except Exception as error:
                failure = as_failure(error)
            self._shared.process.ledger.expects_more = False
            await self.disconnect()
            if stopped := await self._judge(failure):
                return stopped
            await self._back_off(failure)

    async def disconnect(self, reason: str = "") -> None:
        link, self.link = self.link, None
        if link:
            await link.close(reason)

    async def _connect(self) -> Link:
        credentials = self._keyring.credentials
        try:
            return await self._attempt(credentials.current)
        except Unreachable as failure:
            if not credentials.fallback or failure.verdict not in _BLAMES_CREDENTIAL:
                raise
        await self.disconnect()
        return await self._attempt(credentials.fallback)

    async def _attempt(self, credential: Credential) -> Link:
        shared = self._shared
        socket = await WebSocket.open(self._dialer, credential.token)
        link = self.link = Link(shared, socket, credential)
        shared.step()
        answered = shared.until(lambda: link.connection.agent or link.failure)
        await self._dialer.within("secret", "the hub", answered)
        if link.failure and not link.connection.agent:
            raise link.failure
        return link

    async def _serve(self, link: Link) -> None:
        """Returns to dial again at once, and otherwise raises `Unreachable`."""
        shared, connection, since = self._shared, link.connection, time.monotonic()
        shared.agent_id = connection.agent
        # The file is the main connection's to write: that may be in the middle of a rotation.
        if not connection.send_only:
            await self._keyring.confirm(link.credential)

        def is_outdated() -> bool:
            return connection.send_only and not shared.process.send_only

        if not is_outdated():
            _log.info("online as %s at %s", connection.agent, self._dialer.endpoint)
            shared.set_state(State("online"))
        try:
            while not link.failure:
                await shared.until(lambda: link.failure or connection.offer or is_outdated())
                if is_outdated():
                    return await self.disconnect("it now takes commands")
                salt, connection.offer = connection.offer, None
                if salt and await self._accept(link, salt):
                    return await self.disconnect("rotating the credential")
        finally:
            self._backoff.connection_lasted(time.monotonic() - since)
        # The fallback's end says nothing of the current credential, which may work by now.
        if (
            link.failure.verdict == "expired"
            and link.credential != self._keyring.credentials.current
        ):
            link.failure.verdict = "retry"
        raise link.failure

    async def _accept(self, link: Link, salt: bytes) -> bool:
        try:
            await self._keyring.accept(link.credential, salt)
        except SettingError as error:
            _log.warning("declining a new credential: %s", error)
            link.connection.sender.send(Kind.ROTATE_DECLINED, {"reason": printable(error)})
            self._shared.wake()
            return False
        return True

    async def _judge(self, failure: Unreachable) -> Stopped | None:
        if failure.verdict == "revoked":
            return Stopped("revoked", "this agent has been revoked")
        if failure.verdict not in _BLAMES_CREDENTIAL:
            return None
        reloaded = await self._keyring.reload()
        if reloaded == "changed":
            failure.verdict = "retry"
        elif reloaded == "same" and failure.verdict == "expired":
            problem = "this agent's credential has expired or been rotated out"
            return Stopped("expired", f"{problem}; give it a new one")
        elif reloaded == "same" and not self._shared.agent_id:
            return Stopped("rejected", failure.message)
        return None

    async def _back_off(self, failure: Unreachable) -> None:
        """Waits, but not past a sleep of the machine: its network may be another one now."""
        shared, ledger, wakeup = self._shared, self._shared.process.ledger, Wakeup()
        # The system's generator, since copies of one process would share any other.
        wait = self._backoff.after(failure, random.SystemRandom().random())
        _log.warning("offline, trying again in %.1fs: %s", wait, failure)
        shared.set_state(State("offline", failure))
        # A shutdown gets one attempt at once, if the hub would mind no more than any other.
        may_hurry = not ledger.draining and failure.verdict == "retry" and not failure.retry_after
        end = time.monotonic() + wait
        while (left := end - time.monotonic()) > 0 and not wakeup.has_slept():
            if await shared.until(lambda: may_hurry and ledger.draining, min(left, INTERVAL)):
                return
