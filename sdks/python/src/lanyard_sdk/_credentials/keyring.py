"""Which credential to dial with, and the agent's half of a live rotation.

The new credential is saved beside the old one before the hub sees it, and the old one is removed
only after the hub has welcomed the new one. At every moment, the provider holds one that works.
"""

import asyncio
import logging
from collections.abc import Callable
from typing import Literal

from .._core.credential import Credential, rotated
from .._core.text import printable
from .._errors import SettingError
from .._threads import off_thread
from .provider import CredentialProvider, Credentials, Fixed

_log = logging.getLogger("lanyard_sdk")
_PATIENCE = 30


class Keyring:
    def __init__(self, provider: CredentialProvider, credentials: Credentials) -> None:
        # As last loaded or saved.
        self.credentials = credentials
        self._provider = provider
        self._last_call: asyncio.Future[Credentials] | None = None

    async def reload(self) -> Literal["same", "changed", "failed"]:
        if isinstance(self._provider, Fixed):
            return "same"
        try:
            loaded = await self._call(self._provider.load)
        except SettingError as error:
            _log.warning("keeping the credential that was last loaded: %s", error)
            return "failed"
        before, self.credentials = self.credentials, loaded
        return "same" if loaded == before else "changed"

    async def accept(self, in_use: Credential, salt: bytes) -> None:
        """Saves the credential that is offered. Raises `SettingError` with a reason to decline."""
        offered = Credential(*rotated(in_use.secret, salt))
        # Then this connection is on the fallback because the hub turned its own offer down.
        if offered == self.credentials.current:
            raise SettingError("the hub did not accept the credential that it offered")
        saved = await self._call(self._provider.load)
        if saved != self.credentials and saved.current != in_use:
            # Someone has installed another credential, which must be tried and not overwritten.
            self.credentials = saved
        else:
            await self._save(Credentials(offered, in_use))

    async def confirm(self, in_use: Credential) -> None:
        """Forgets the fallback, now that the hub has welcomed its successor."""
        is_due = self.credentials.fallback and self.credentials.current == in_use
        if is_due and await self.reload() == "same":
            try:
                await self._save(Credentials(in_use))
            except SettingError as error:
                _log.warning("the retired credential is still saved: %s", error)

    async def _save(self, credentials: Credentials) -> None:
        def save() -> Credentials:
            self._provider.save(credentials)
            return self._provider.load()

        if (await self._call(save)).current != credentials.current:
            raise SettingError("the credential provider does not load the credential that it saved")
        self.credentials = credentials

    async def _call(self, work: Callable[[], Credentials]) -> Credentials:
        """One call at a time, so a save that was given up on cannot land after a later one."""
        call = self._last_call
        if not call or call.done():
            call = self._last_call = asyncio.ensure_future(off_thread(work))
            await asyncio.wait([call], timeout=_PATIENCE)
        if not call.done():
            raise SettingError(f"the credential provider gave no answer in {_PATIENCE} seconds")
        if error := call.exception():
            source = "" if isinstance(error, SettingError) else "the credential provider says: "
            raise SettingError(source + printable(error))
        return call.result()
