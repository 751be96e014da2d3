"""Tokens and secrets, which are checked before any traffic and never printed."""

import re
import zlib
from dataclasses import dataclass

from .._errors import SettingError
from .frames import derive
from .text import unwrap

_KINDS = {
    "lya_": "an agent token",
    "lys_": "an agent secret",
    "lyk_": "an API key",
    "lye_": "an enrolment token",
}


def check(setting: str, value: str | None, prefix: str) -> str:
    """The credential that `value` holds, without what a paste left around it."""
    text = unwrap(value or "")
    if problem := _problem(text, prefix):
        raise SettingError(f"{setting} {problem}")
    return text


def _problem(text: str, prefix: str) -> str | None:
    found, length = text[:4], 76 if prefix == "lys_" else 93
    if not text:
        return "is empty"
    if found not in _KINDS:
        return f"is not {_KINDS[prefix]}, which starts with {prefix}"
    if found != prefix:
        hint = "; are the two swapped?" if {found, prefix} == {"lya_", "lys_"} else ""
        return f"holds {_KINDS[found]} ({found}…) where {_KINDS[prefix]} ({prefix}…) belongs{hint}"
    if stray := re.search(r"\W", text, re.ASCII):
        return (
            f"has a character at position {stray.end()} that no credential contains; copy it again"
        )
    if len(text) != length:
        how = "cut short" if len(text) < length else "too long"
        return f"is {how}: it has {len(text)} characters instead of {length}; copy it again"
    if _with_checksum(text[:-8]) != text:
        return "is damaged: its checksum does not match; copy it again"
    return None


def _with_checksum(body: str) -> str:
    return f"{body}{zlib.crc32(body.encode()):08x}"


def rotated(secret: str, salt: bytes) -> tuple[str, str]:
    """The token and the secret that the hub's offer stands for."""
    token = derive(secret, salt, "rotate token", 40)
    return (
        _with_checksum(f"lya_{token[32:].hex()}_{token[:32].hex()}"),
        _with_checksum(f"lys_{derive(secret, salt, 'rotate secret').hex()}"),
    )


@dataclass(init=False, repr=False)
class Credential:
    """An agent's token and secret. One that is missing or damaged raises `SettingError`."""

    token: str
    secret: str

    def __init__(self, token: str, secret: str) -> None:
        self.secret = check("LANYARD_SECRET", secret, "lys_")
        self.token = check("LANYARD_TOKEN", token, "lya_")

    def __repr__(self) -> str:
        return f"Credential({self.token[:20]}…)"
