"""Python's values as MessagePack."""

import dataclasses
import enum
from collections.abc import Mapping
from datetime import date, datetime, time, timezone
from decimal import Decimal
from os import PathLike
from typing import Any
from uuid import UUID

import msgpack

NIL = b"\xc0"


def pack(value: object) -> bytes:
    """Raises `ValueError` for what MessagePack cannot hold."""
    try:
        packed: bytes = msgpack.packb(value, datetime=True, default=_packable)
    except (TypeError, OverflowError, RecursionError) as error:
        raise ValueError(str(error)) from error
    return packed


def unpack(data: bytes) -> Any:
    """Raises `ValueError` unless `data` is one whole value."""
    try:
        return msgpack.unpackb(data or NIL, timestamp=3, strict_map_key=False, ext_hook=_extension)
    except (TypeError, OverflowError, msgpack.UnpackException) as error:
        raise ValueError(str(error) or type(error).__name__) from error


def _extension(code: int, data: bytes) -> object:
    """Type 0 is JavaScript's `undefined`."""
    return None if code == 0 else msgpack.ExtType(code, data)


def _packable(value: object) -> object:
    if isinstance(value, datetime):
        # One without a zone is local time, as everywhere in Python.
        since = value.astimezone() - datetime(1970, 1, 1, tzinfo=timezone.utc)
        return msgpack.Timestamp(since.days * 86_400 + since.seconds, since.microseconds * 1000)
    if isinstance(value, int):
        raise OverflowError("an integer does not fit in 64 bits; send it as a string")
    return simpler(value)


def simpler(value: object) -> object:
    """The stand-in for a value that neither MessagePack nor JSON knows."""
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Decimal | UUID | PathLike):
        return str(value)
    if isinstance(value, set | frozenset):
        return list(value)
    if isinstance(value, Mapping):
        return dict(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if dump := getattr(value, "model_dump", None):
        return dump()
    raise TypeError(f"a value of the type {type(value).__name__} cannot be encoded")
