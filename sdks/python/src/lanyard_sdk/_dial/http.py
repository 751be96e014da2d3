"""As much HTTP/1.1 as a tunnel, an upgrade and the hub's JSON need."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._core.text import printable
from .stream import Stream

_MAX_HEAD_LINES = 120


@dataclass(frozen=True)
class Request:
    method: str
    # Below the hub's prefix.
    path: str
    headers: Mapping[str, str] = field(default_factory=dict)
    body: bytes = b""
    # How many seconds the hub may hold it before it answers.
    waits: float = 0
    max_answer_bytes: int = 64 << 10


@dataclass
class Response:
    status: int
    # By names in lower case.
    headers: dict[str, str]
    # Empty unless the body is a whole JSON object.
    json: dict[str, Any] = field(default_factory=dict)
    is_whole: bool = True

    @property
    def code(self) -> str | None:
        """The hub's error code. A proxy's own refusal has none."""
        code = self.json.get("code")
        return printable(code) if self.status >= 400 and isinstance(code, str) else None

    @property
    def detail(self) -> str:
        return printable(self.json.get("detail", ""))

    @property
    def retry_after(self) -> float:
        seconds = self.headers.get("retry-after", "")
        return float(seconds) if re.fullmatch("[0-9]+", seconds) else 0

    def explain(self) -> str:
        """What an unwanted answer most likely means, and what to change."""
        status = self.status
        if self.code == "unauthenticated":
            advice = (
                "the token did not reach the hub; have the proxy pass Authorization or X-Api-Key"
            )
        elif status == 404:
            advice = "there is no hub at this path; check the path prefix in LANYARD_URL"
        elif self.code:
            return f"the hub answered {status} {self.code}: {self.detail}"
        elif 300 <= status < 400:
            # The query of a login page's address can hold a session.
            place = printable(re.split("[?#]", self.headers.get("location", "nowhere"))[0])
            advice = (
                f"redirected to {place}; put the final address in LANYARD_URL or, "
                "if that is a login page, exempt /v1/ from the login"
            )
        elif 200 <= status < 300:
            advice = (
                "a page came instead of the hub's answer, perhaps a login page; "
                "check LANYARD_URL, and exempt /v1/ from any login"
            )
        elif status in (401, 403, 407):
            advice = "something in front of the hub refused the request; exempt /v1/ from its login"
        elif 502 <= status <= 504:
            advice = "the proxy in front of the hub cannot reach it; check the hub"
        else:
            advice = "not from a hub; check the scheme and port in LANYARD_URL, and any proxy"
        return f"HTTP {status}: {advice}"


def encode(method: str, target: str, headers: Mapping[str, str], body: bytes = b"") -> bytes:
    lines = [f"{method} {target} HTTP/1.1", *(f"{name}: {it}" for name, it in headers.items())]
    if body or method == "POST":
        lines.append(f"Content-Length: {len(body)}")
    return "\r\n".join([*lines, "", ""]).encode() + body


async def read_head(stream: Stream) -> Response:
    """Raises `ConnectionError` if none comes."""
    response = None
    for _ in range(_MAX_HEAD_LINES):
        line = (await stream.read_line()).decode("latin-1")
        if response is None:
            status = re.match(r"HTTP/1\.[01] ([0-9]{3})", line)
            if not status:
                raise ConnectionError("the answer is not HTTP")
            response = Response(int(status[1]), {})
        elif line:
            name, _, value = line.partition(":")
            response.headers[name.lower()] = value.strip()
        elif response.status >= 200 or response.status == 101:
            return response
        else:
            response = None
    raise ConnectionError("the answer has too many headers")


async def read_response(stream: Stream, max_bytes: int) -> Response:
    response = await read_head(stream)
    if response.status in (101, 204):
        return response
    try:
        body = await _read_body(stream, response.headers, max_bytes)
    except (ConnectionError, ValueError):
        # The status alone says enough about an endless or broken page.
        response.is_whole = False
        return response
    try:
        parsed = json.loads(body)
    except (ValueError, RecursionError):
        return response
    response.json = parsed if isinstance(parsed, dict) else {}
    return response


async def _read_body(stream: Stream, headers: Mapping[str, str], max_bytes: int) -> bytearray:
    body = bytearray()

    async def read_more(length: int) -> None:
        end = len(body) + length
        if length < 0 or end > max_bytes:
            raise ValueError("the answer is too long")
        while len(body) < end:
            if not (more := await stream.read(end - len(body))):
                raise ConnectionError("the answer is cut short")
            body.extend(more)

    if "transfer-encoding" in headers:
        while length := int((await stream.read_line()).partition(b";")[0], 16):
            await read_more(length)
            await stream.read_line()
        await stream.read_line()
    elif "content-length" in headers:
        await read_more(int(headers["content-length"]))
    else:
        while more := await stream.read(max_bytes - len(body)):
            body.extend(more)
    return body
