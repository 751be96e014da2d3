"""Requests to the HTTP API, repeated where that is safe."""

import asyncio
import base64
import json
import logging
import random
import re
import time
from collections.abc import Mapping
from datetime import datetime
from urllib.parse import quote, urlencode

from .._core.backoff import Backoff
from .._core.values import simpler
from .._dial.dialer import Dialer
from .._dial.http import Request, Response
from .._dial.stream import Stream
from .._errors import Refused, Unreachable

_log = logging.getLogger("lanyard_sdk")
_MAX_ANSWER_BYTES = 64 << 20
_MAX_IDLE_CONNECTIONS = 8
# In seconds; proxies and NAT forget a quiet connection without a word.
_MAX_IDLE = 30


def path_of(*parts: str) -> str:
    if not all(part.strip(".") for part in parts):
        raise ValueError("an id or a name is empty")
    return "".join(f"/{quote(part, safe='')}" for part in parts)


def _as_json(value: object) -> object:
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.astimezone()).isoformat()
    if isinstance(value, bytes | bytearray | memoryview):
        return base64.b64encode(value).decode()
    return simpler(value)


def request(
    method: str,
    path: str,
    *,
    query: Mapping[str, object] | None = None,
    body: Mapping[str, object] | None = None,
    key: str | None = None,
    wait: int = 0,
) -> Request:
    """What is None in the query or the body is left out."""
    given = {
        name: it for name, it in {**(query or {}), "wait": wait or None}.items() if it is not None
    }
    headers, text = {}, ""
    if key is not None:
        if not re.fullmatch("[!-~]+", key):
            raise ValueError("an idempotency key is made of visible ASCII characters")
        headers["Idempotency-Key"] = key
    if body is not None:
        headers["Content-Type"] = "application/json"
        fields = {name: value for name, value in body.items() if value is not None}
        text = json.dumps(fields, default=_as_json, allow_nan=False, ensure_ascii=False)
    target = f"{path}?{urlencode(given)}" if given else path
    return Request(method, target, headers, text.encode(), wait, _MAX_ANSWER_BYTES)


class Caller:
    def __init__(self, dialer: Dialer, key: str, retry_for: float) -> None:
        self._dialer = dialer
        self._key = key
        self._retry_for = retry_for
        self._has_reached_hub = False
        self._idle: dict[Stream, tuple[asyncio.AbstractEventLoop, asyncio.TimerHandle]] = {}

    async def call(self, request: Request, repeatable: bool = True) -> Response:
        """A request that waits goes on through any outage, if the hub has ever answered."""
        backoff, gives_up_at = Backoff(0.2, 5), None
        while True:
            try:
                return await self._attempt(request, repeatable)
            except Unreachable as failure:
                wait = backoff.after(failure, random.SystemRandom().random())
                gives_up_at = gives_up_at or time.monotonic() + self._retry_for
                is_endless = request.waits and self._has_reached_hub
                is_late = time.monotonic() + wait > gives_up_at and not is_endless
                if is_late or failure.verdict != "retry":
                    raise
                _log.warning("trying again in %.1fs: %s", wait, failure)
            await asyncio.sleep(wait)

    def close(self) -> None:
        while stream := self._reuse():
            stream.close()

    async def _attempt(self, request: Request, repeatable: bool) -> Response:
        unknown = "; the request may have taken effect"
        try:
            reused = self._reuse() if repeatable else None
            stream, response = await self._dialer.exchange(request, self._key, reused)
        except Unreachable as failure:
            if failure.stage == "upgrade" and not repeatable:
                raise Unreachable("upgrade", failure.message + unknown, "rejected") from None
            if failure.stage == "tls" and not self._has_reached_hub:
                failure.verdict = "rejected"
            raise
        self._keep(stream, response)
        if response.status == 204 or (response.status < 300 and response.json):
            self._has_reached_hub = True
            return response
        if response.code and response.status < 500 and response.status != 429:
            raise Refused(response.code, response.detail)
        problem = response.explain() if response.is_whole else "the answer was cut short"
        is_passing = response.status == 429 or response.status >= 500 or not response.is_whole
        if response.status in (429, 503) or (repeatable and (is_passing or self._has_reached_hub)):
            raise Unreachable("upgrade", problem, "retry", response.retry_after)
        raise Unreachable("upgrade", problem + (unknown if is_passing else ""), "rejected")

    def _reuse(self) -> Stream | None:
        while self._idle:
            stream, (loop, timer) = self._idle.popitem()
            # One of another loop, such as a parent process's, is left to its timer.
            if loop is asyncio.get_running_loop():
                timer.cancel()
                if stream.is_idle():
                    return stream
                stream.close()
        return None

    def _keep(self, stream: Stream, response: Response) -> None:
        def retire() -> None:
            self._idle.pop(stream, None)
            stream.close()

        is_open = response.is_whole and response.headers.get("connection", "").lower() != "close"
        if is_open and len(self._idle) < _MAX_IDLE_CONNECTIONS:
            loop = asyncio.get_running_loop()
            self._idle[stream] = loop, loop.call_later(_MAX_IDLE, retire)
        else:
            retire()
