"""Keys, signatures and nonces, and the bodies of the hub's frames."""

import enum
import hmac
import struct
from typing import Any, TypeVar

import msgpack

T = TypeVar("T")

# The most that is read or sent as one frame, whatever a hub allows.
MAX_FRAME_BYTES = 16 << 20
_HEAD = struct.Struct(">BQ")
_TAG_BYTES = 32


class Kind(enum.IntEnum):
    CHALLENGE = 1
    HELLO = 2
    WELCOME = 3
    PING = 4
    PONG = 5
    BYE = 6
    EVENTS = 7
    ACK = 8
    COMMAND = 9
    RESULT = 10
    RESULT_ACK = 11
    REFUSED = 12
    CANCEL = 13
    ROTATE = 14
    ROTATE_DECLINED = 15
    SLOTS = 16
    STARTED = 17
    NOT_STARTED = 18
    DRAIN = 19
    OUTPUT = 20
    OUTPUT_ACK = 21
    PROGRESS = 22
    CATALOG = 23


class Close(enum.IntEnum):
    NORMAL = 1000
    MALFORMED = 4000
    BAD_SIGNATURE = 4001
    BAD_NONCE = 4002
    REVOKED = 4003
    FROZEN = 4004
    EXPIRED = 4005
    REPLACED = 4006
    COPY = 4009


class Violation(Exception):
    """A frame that ends the connection."""

    def __init__(self, code: Close, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def malformed(reason: str) -> Violation:
    return Violation(Close.MALFORMED, f"malformed: {reason}")


def payload_limit(max_frame_bytes: int) -> int:
    """The most that an event's name and data, or a result's data and error, may take."""
    return max(min(max_frame_bytes, MAX_FRAME_BYTES) - 256, 1)


DEFAULT_PAYLOAD_LIMIT = payload_limit(1 << 20)


def derive(secret: str, salt: bytes, purpose: str, length: int = 32) -> bytes:
    """HKDF-SHA256 for up to 64 bytes. The standard library has its two HMAC steps, but no HKDF."""
    key = hmac.digest(salt, secret.encode(), "sha256")
    info = f"lanyard.v1 {purpose}".encode()
    first = hmac.digest(key, info + b"\x01", "sha256")
    return (first + hmac.digest(key, first + info + b"\x02", "sha256"))[:length]


class Direction:
    """The frames that one end sends under one key."""

    def __init__(self, key: bytes, nonce: int) -> None:
        self._key = key
        self._nonce = nonce

    def seal(self, kind: int, body: bytes) -> bytes:
        signed = _HEAD.pack(kind, self._nonce) + body
        self._nonce += 1
        return signed + hmac.digest(self._key, signed, "sha256")

    def open(self, frame: bytes) -> tuple[int, bytes]:
        """Gives the kind and the body."""
        if len(frame) < _HEAD.size + _TAG_BYTES:
            raise malformed("shorter than 41 bytes")
        signed, tag = frame[:-_TAG_BYTES], frame[-_TAG_BYTES:]
        if not hmac.compare_digest(tag, hmac.digest(self._key, signed, "sha256")):
            raise Violation(Close.BAD_SIGNATURE, "bad signature")
        kind, nonce = _HEAD.unpack_from(signed)
        if nonce != self._nonce:
            raise Violation(Close.BAD_NONCE, "bad nonce")
        self._nonce += 1
        return kind, signed[_HEAD.size :]


class Body:
    """The fields of a frame whose signature has verified."""

    def __init__(self, kind: Kind, body: bytes) -> None:
        self._kind = kind
        try:
            fields = msgpack.unpackb(body, strict_map_key=False, ext_hook=_extension)
        except (ValueError, TypeError, msgpack.UnpackException):
            fields = None
        if not isinstance(fields, dict):
            raise malformed(f"`{kind.name.lower()}` is not a map")
        self._fields: dict[object, Any] = fields

    def has(self, key: str) -> bool:
        return self._fields.get(key) is not None

    def get(self, key: str, expected: type[T]) -> T:
        value = self._fields.get(key)
        if type(value) is not expected:
            raise self._needs(key, expected.__name__)
        return value

    def uint(self, key: str) -> int:
        value = self._fields.get(key)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if type(value) is not int or value < 0:
            raise self._needs(key, "a whole number")
        return value

    def binary(self, key: str, length: int) -> bytes:
        value = self.get(key, bytes)
        if len(value) != length:
            raise self._needs(key, f"{length} bytes")
        return value

    def _needs(self, key: str, what: str) -> Violation:
        return malformed(f"`{self._kind.name.lower()}` needs `{key}`, as {what}")


def _extension(code: int, data: bytes) -> object:
    """Type 0 is JavaScript's `undefined`."""
    return None if code == 0 else msgpack.ExtType(code, data)
