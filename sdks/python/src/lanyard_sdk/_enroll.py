"""From an enrolment token to a saved credential."""

import asyncio
import json
import logging
import os
import platform
import random
import re
import zlib

from ._core.backoff import Backoff
from ._core.credential import Credential, check
from ._credentials import file as credential_file
from ._credentials.file import PENDING_KEY, CredentialFile
from ._credentials.provider import Credentials
from ._dial.dialer import Dialer
from ._dial.endpoint import Endpoint
from ._dial.http import Request
from ._errors import Refused, Unreachable
from ._threads import LoopThread

_log = logging.getLogger("lanyard_sdk")
_ATTEMPTS = 4
_TOKEN = "LANYARD_ENROLLMENT_TOKEN"


def enroll(
    file: str | os.PathLike[str],
    *,
    hub: Endpoint | str | None = None,
    token: str | None = None,
    name: str | None = None,
) -> CredentialFile:
    """Trades an enrolment token for a credential of this machine's own, and saves it in `file`.

    It is safe to call at every start: it does nothing when the file has a credential, and after a
    crash or a lost reply it gets the same agent again. `hub` and `token` default to what the
    variables say, and `name` to the host's name. It blocks.
    """
    provider = CredentialFile(file)
    lines = credential_file.read(provider.path, may_be_missing=True)
    if credential_file.has_credential(lines):
        # A damaged credential may be repairable, so it is an error and is never overwritten.
        provider.load()
        return provider
    token = check(_TOKEN, token or os.environ.get(_TOKEN), "lye_")
    dialer, name = Dialer(hub or Endpoint.from_env()), name or platform.node()
    key = lines.get(PENDING_KEY) or ""
    key = key if re.fullmatch("[0-9a-f]+", key) else os.urandom(32).hex()
    # This also proves, before a use is spent, that the credential can be saved.
    credential_file.update(provider.path, {PENDING_KEY: key})

    headers = {
        "Content-Type": "application/json",
        # Another name is another request, as when an image with a pending key is cloned.
        "Idempotency-Key": f"{key}-{zlib.crc32(name.encode()):08x}",
    }
    request = Request("POST", "/v1/enroll", headers, json.dumps({"name": name}).encode())
    thread = LoopThread("lanyard-enroll")
    try:
        minted = thread.submit(_persist(dialer, request, token)).result()
    finally:
        thread.stop()
    variables = dialer.endpoint._as_variables() | credential_file.as_variables(Credentials(minted))
    credential_file.update(provider.path, variables | {PENDING_KEY: None})
    return provider


async def _persist(dialer: Dialer, request: Request, token: str) -> Credential:
    backoff = Backoff(1, 10)
    for _ in range(_ATTEMPTS - 1):
        try:
            return await _ask(dialer, request, token)
        except Unreachable as failure:
            _log.warning("cannot enrol yet: %s", failure)
            await asyncio.sleep(backoff.after(failure, random.SystemRandom().random()))
    return await _ask(dialer, request, token)


async def _ask(dialer: Dialer, request: Request, token: str) -> Credential:
    stream, response = await dialer.exchange(request, token)
    stream.close()
    minted = response.json.get("token"), response.json.get("hmac_secret")
    if response.status < 300 and all(minted):
        return Credential(*map(str, minted))
    if response.code and response.status < 429:
        raise Refused(response.code, response.detail)
    problem = "the hub's answer was cut short" if response.status == 201 else response.explain()
    raise Unreachable("upgrade", problem, "retry", response.retry_after)
