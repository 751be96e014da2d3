"""Resolving a name afresh, and racing its addresses."""

import asyncio
import encodings.idna  # noqa: F401 (imported now, so that no fork finds a thread importing it)
import os
import socket
import weakref
from collections.abc import Callable, Sequence
from itertools import zip_longest

from .._errors import Unreachable
from .._settings.url import Url, is_loopback_address, parse_address
from .._threads import off_thread
from .stream import Stream

# Turns a host name and a port into addresses and ports. It may block.
Resolver = Callable[[str, int], Sequence[tuple[str, int]]]

# The head start of each address over the next (RFC 8305).
_STAGGER = 0.25
_sockets: weakref.WeakSet[socket.socket] = weakref.WeakSet()


def _close_inherited() -> None:
    """Or the hub would not notice the parent's end for as long as a child lives."""
    for inherited in list(_sockets):
        inherited.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_inherited)


def system_resolver(host: str, port: int) -> list[tuple[str, int]]:
    found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    return [(str(entry[4][0]), port) for entry in found]


async def resolve(
    url: Url, setting: str, resolver: Resolver, loopback_only: bool
) -> list[tuple[str, int]]:
    if parse_address(url.host):
        return [(url.host, url.port)]
    try:
        found = await off_thread(lambda: resolver(url.host, url.port))
        found = [it for it in found if is_loopback_address(it[0]) or not loopback_only]
        if not found:
            raise OSError("it has no usable address")
    except Exception as error:
        raise Unreachable("dns", f"cannot resolve {url.host}: {error}; check {setting}") from None
    # The families take turns, so that a broken one costs one head start.
    preferred = [it for it in found if (":" in it[0]) == (":" in found[0][0])]
    others = [it for it in found if it not in preferred]
    return [it for pair in zip_longest(preferred, others) for it in pair if it]


async def connect(addresses: list[tuple[str, int]], timeout: float, setting: str) -> Stream:
    waiting, problems = list(addresses), list[str]()
    attempts: set[asyncio.Future[Stream | None]] = set()
    try:
        while waiting or attempts:
            if waiting:
                attempts.add(asyncio.ensure_future(_attempt(waiting.pop(0), timeout, problems)))
            done, _ = await asyncio.wait(attempts, timeout=_STAGGER, return_when="FIRST_COMPLETED")
            for attempt in done:
                attempts.remove(attempt)
                if stream := attempt.result():
                    return stream
    finally:
        for attempt in attempts:
            if not attempt.cancel() and (late := attempt.result()):
                late.close()
    advice = f"check {setting}, that the server is running, and any firewall"
    raise Unreachable("tcp", f"cannot connect to {', '.join(problems)}; {advice}")


async def _attempt(address: tuple[str, int], timeout: float, problems: list[str]) -> Stream | None:
    loop, (host, port) = asyncio.get_running_loop(), address
    raw = stream = None
    try:
        raw = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
        _sockets.add(raw)
        raw.setblocking(False)
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await asyncio.wait_for(loop.sock_connect(raw, address), timeout)
        _, stream = await loop.create_connection(Stream, sock=raw)
    except (OSError, asyncio.TimeoutError) as error:
        number = getattr(error, "errno", None)
        shown = f"[{host}]" if ":" in host else host
        problems.append(f"{shown}:{port}: {os.strerror(number) if number else 'timed out'}")
    finally:
        if raw and not stream:
            raw.close()
    return stream
