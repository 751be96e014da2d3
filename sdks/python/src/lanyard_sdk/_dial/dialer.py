"""DNS, TCP, the proxy, TLS and one HTTP exchange, each under a time-out."""

import asyncio
from collections.abc import Awaitable
from typing import TypeVar

from .._errors import Stage, Unreachable
from .._settings.proxy import Proxy
from .._version import VERSION
from . import http, tcp
from .endpoint import Endpoint
from .http import Request, Response
from .stream import Stream

T = TypeVar("T")


class Dialer:
    def __init__(self, endpoint: Endpoint | str) -> None:
        self.endpoint = Endpoint(endpoint) if isinstance(endpoint, str) else endpoint
        # Learnt on a dial: something on the way eats `Authorization`.
        self._needs_api_key = False

    async def within(self, stage: Stage, peer: str, step: Awaitable[T], extra: float = 0) -> T:
        seconds = self.endpoint._timeout + extra
        task = asyncio.ensure_future(step)
        # Before Python 3.12, `wait_for` can swallow a cancellation.
        try:
            await asyncio.wait([task], timeout=seconds)
        finally:
            is_late = task.cancel()
        if is_late:
            raise Unreachable(stage, f"{peer} gave no answer in {seconds:g}s")
        return task.result()

    async def exchange(
        self, request: Request, token: str, stream: Stream | None = None
    ) -> tuple[Stream, Response]:
        """Sends it again with `X-Api-Key` if the hub seems not to have received the token."""
        as_api_key = self._needs_api_key
        while True:
            stream = stream or await self._open()
            try:
                answer = self._ask(stream, request, token, as_api_key)
                response = await self.within("upgrade", "the hub", answer, request.waits)
            except BaseException:
                stream.close()
                raise
            # A proxy drops `Authorization`, or puts a bearer of its own there.
            if as_api_key or response.code not in ("unauthenticated", "invalid_credential"):
                self._needs_api_key |= as_api_key and response.status < 300
                return stream, response
            stream.close()
            stream, as_api_key = None, True

    async def _ask(
        self, stream: Stream, request: Request, token: str, as_api_key: bool
    ) -> Response:
        url = self.endpoint._url
        headers = {
            "Host": url.authority,
            "User-Agent": f"lanyard-sdk-python/{VERSION}",
            "Authorization": f"Bearer {token}",
            # Only if needed: proxies know to keep only `Authorization` out of their logs.
            **({"X-Api-Key": token} if as_api_key else {}),
            **request.headers,
        }
        stream.write(http.encode(request.method, url.prefix + request.path, headers, request.body))
        try:
            return await http.read_response(stream, request.max_answer_bytes)
        except ConnectionError as error:
            advice = "check the scheme and port in LANYARD_URL"
            raise Unreachable("upgrade", f"no HTTP answer from {url}: {error}; {advice}") from None

    async def _open(self) -> Stream:
        hub, url, proxy = self.endpoint, self.endpoint._url, self.endpoint._proxy
        first_hop, setting = (proxy.url, proxy.setting) if proxy else (url, "LANYARD_URL")
        resolving = tcp.resolve(first_hop, setting, hub._resolver, hub._must_stay_local)
        addresses = await self.within("dns", "the resolver", resolving)
        stream = await tcp.connect(addresses, hub._timeout, setting)
        try:
            if proxy:
                await self.within("proxy", "the proxy", self._tunnel(stream, proxy))
            if url.secure:
                await self.within("tls", "the server", hub._trust.secure(stream, url.host, "tls"))
        except BaseException:
            stream.close()
            raise
        return stream

    async def _tunnel(self, stream: Stream, proxy: Proxy) -> None:
        if proxy.url.secure:
            await self.endpoint._proxy_trust.secure(stream, proxy.url.host, "proxy")
        target, setting = self.endpoint._url.host_and_port, proxy.setting
        login = {"Proxy-Authorization": proxy.authorization} if proxy.authorization else {}
        stream.write(http.encode("CONNECT", target, {"Host": target, **login}))
        try:
            status = (await http.read_head(stream)).status
        except ConnectionError as error:
            problem = f"gave no HTTP answer: {error}; check {setting}"
        else:
            if 200 <= status < 300:
                return
            if status not in (401, 407):
                problem = (
                    f"answered {status} when asked for a tunnel to {target}; "
                    "have it allow that, or add the hub to NO_PROXY"
                )
            elif login:
                problem = f"refused the user name and password in {setting}"
            else:
                problem = f"wants a login; put it in {setting} as http://user:password@host:port"
        raise Unreachable("proxy", f"{proxy.url} {problem}")
