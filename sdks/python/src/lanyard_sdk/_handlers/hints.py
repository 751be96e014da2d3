"""A type hint as a JSON Schema, and as a check that turns an argument into that type."""

import base64
import collections.abc
import enum
import inspect
import json
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin
from uuid import UUID

from .._core.text import printable
from .._core.times import parse_time
from .._core.values import simpler

Schema = dict[str, Any]

REQUIRED = inspect.Parameter.empty
# For a field that may be left out, and has no default to show.
OPTIONAL = object()

_PLAIN = {
    bool: ("boolean", "true or false"),
    int: ("integer", "an integer"),
    float: ("number", "a number"),
    str: ("string", "a string"),
    type(None): ("null", "null"),
}
# What JSON carries as a string: how that is read, what it is called, and the schema's words for it.
_WRITTEN: dict[object, tuple[Callable[[str], object], str, Schema]] = {
    datetime: (parse_time, "a time in RFC 3339", {"format": "date-time"}),
    date: (date.fromisoformat, "a date such as 2030-01-31", {"format": "date"}),
    bytes: (
        lambda it: base64.b64decode(it, validate=True),
        "base64",
        {"contentEncoding": "base64"},
    ),
    UUID: (UUID, "a UUID", {"format": "uuid"}),
    Decimal: (Decimal, "a decimal number in a string", {}),
    Path: (Path, "a path", {}),
}
_LISTS: dict[object, Callable[[Iterable[Any]], object]] = {
    **{kind: kind for kind in (list, set, frozenset, tuple)},
    **dict.fromkeys((collections.abc.Sequence, collections.abc.Iterable), list),
}


class Mismatch(ValueError):
    """An argument does not fit its hint."""


class Shape(NamedTuple):
    schema: Schema
    # Takes a value and the name of its place. Raises `Mismatch`.
    convert: Callable[[Any, str], Any]


class Field(NamedTuple):
    name: str
    hint: object
    default: object


def _needs(place: str, what: str, value: object) -> Mismatch:
    return Mismatch(f"`{printable(place)}` must be {what}, not {printable(repr(value))[:80]}")


class Shapes:
    """Reads the hints of one handler. A hint that no argument can fit raises `TypeError`."""

    def __init__(self) -> None:
        # For the `$defs` at the root of the schema.
        self.definitions: Schema = {}
        # The classes that are being read, since one may contain itself.
        self._open: dict[type, list[Shape]] = {}

    def of(self, hint: Any) -> Shape:
        origin, parts = get_origin(hint) or hint, get_args(hint)
        if hint in (Any, object, REQUIRED):
            return Shape({}, lambda value, _: value)
        if origin is Annotated:
            shape, notes = self.of(parts[0]), [it for it in parts[1:] if isinstance(it, str)]
            return Shape(
                shape.schema | ({"description": notes[-1]} if notes else {}), shape.convert
            )
        if origin in (typing.Union, types.UnionType):
            return _union([self.of(part) for part in parts])
        if origin is Literal:
            return _choice({getattr(it, "value", it): it for it in parts}.items())
        if origin is tuple and parts and parts[-1] is not Ellipsis:
            return _tuple([self.of(part) for part in parts])
        if origin in _LISTS:
            return _list(self.of(parts[0] if parts else Any), _LISTS[origin])
        if origin in (dict, Mapping) and (not parts or parts[0] in (str, Any)):
            return self.record([], self.of(parts[1] if parts else Any))
        if hint is None or hint in _PLAIN:
            return _plain(hint or type(None))
        if hint in _WRITTEN:
            return _written(hint)
        if str(origin).endswith(("Required", "ReadOnly")):
            return self.of(parts[0])
        if inner := getattr(hint, "__supertype__", None) or getattr(hint, "__value__", None):
            return self.of(inner)
        if isinstance(hint, type):
            return self._class(hint)
        raise TypeError(f"no argument can be checked against {hint!r}")

    def record(self, fields: list[Field], others: Shape | None) -> Shape:
        """A map with these keys, and any further ones if there is a shape for `others`."""
        shapes = {field.name: self.of(field.hint) for field in fields}
        required = [field.name for field in fields if field.default is REQUIRED]

        def convert(value: Any, place: str) -> dict[str, Any]:
            if not isinstance(value, dict):
                raise _needs(place or "args", "an object", value)
            prefix, converted = place and f"{place}.", {}
            for key, item in value.items():
                if not (shape := shapes.get(key, others)):
                    known = ", ".join(shapes) or "none"
                    raise Mismatch(f"`{printable(f'{prefix}{key}')}` is unknown; it takes {known}")
                converted[key] = shape.convert(item, f"{prefix}{key}")
            if missing := [name for name in required if name not in value]:
                raise Mismatch(f"`{prefix}{missing[0]}` is missing")
            return converted

        schema: Schema = {
            "type": "object",
            "properties": {it.name: shapes[it.name].schema | _default(it) for it in fields},
            "required": required,
            "additionalProperties": others.schema if others else False,
        }
        return Shape({key: it for key, it in schema.items() if it not in ([], {})}, convert)

    def _class(self, hint: Any) -> Shape:
        if issubclass(hint, enum.Enum):
            return _choice([(member.value, member) for member in hint])
        if hasattr(hint, "model_validate"):
            return self._model(hint)
        whole = self._open.get(hint, [])
        if hint in self._open:
            return Shape({"type": "object"}, lambda value, place: whole[0].convert(value, place))
        self._open[hint] = whole
        record = self.record(_fields_of(hint), None)
        whole.append(Shape(record.schema, lambda value, at: hint(**record.convert(value, at))))
        del self._open[hint]
        return whole[0]

    def _model(self, model: Any) -> Shape:
        """Pydantic's, which has its own schema and checks."""
        schema = dict(model.model_json_schema())
        self.definitions |= schema.pop("$defs", {})

        def convert(value: Any, place: str) -> object:
            try:
                return model.model_validate(value)
            except ValueError as error:
                raise Mismatch(f"`{place}`: {printable(error)}") from None

        return Shape(schema, convert)


def _fields_of(hint: Any) -> list[Field]:
    hints = typing.get_type_hints(hint, include_extras=True)
    if hasattr(hint, "__required_keys__"):
        # With `from __future__ import annotations`, that set misses `NotRequired`.
        optional = {key for key, it in hints.items() if "NotRequired" in str(get_origin(it))}
        required = hint.__required_keys__ - optional
        return [
            Field(key, it, REQUIRED if key in required else OPTIONAL) for key, it in hints.items()
        ]
    if hasattr(hint, "__dataclass_fields__"):
        parameters = inspect.signature(hint).parameters.values()
        return [Field(it.name, hints.get(it.name, Any), it.default) for it in parameters]
    raise TypeError(f"{hint.__name__} is not a dataclass, a TypedDict or a Pydantic model")


def _default(field: Field) -> Schema:
    try:
        return {"default": json.loads(json.dumps(field.default, default=simpler, allow_nan=False))}
    except (TypeError, ValueError):
        return {}


def _plain(kind: type) -> Shape:
    name, what = _PLAIN[kind]

    def convert(value: Any, place: str) -> object:
        if (kind, type(value)) == (float, int):
            return float(value)
        if (kind, type(value)) == (int, float) and value.is_integer():
            return int(value)
        if type(value) is not kind:
            raise _needs(place, what, value)
        return value

    return Shape({"type": name}, convert)


def _written(kind: type) -> Shape:
    parse, what, schema = _WRITTEN[kind]

    def convert(value: Any, place: str) -> object:
        if type(value) is kind:
            return value
        try:
            if isinstance(value, str):
                return parse(value)
        except (ValueError, ArithmeticError):
            pass
        raise _needs(place, what, value)

    return Shape({"type": "string", **schema}, convert)


def _choice(choices: Iterable[tuple[object, object]]) -> Shape:
    """Each is what is sent, and what the handler gets for it."""
    pairs = list(choices)

    def convert(value: Any, place: str) -> object:
        for sent, meant in pairs:
            if type(value) is type(sent) and value == sent:
                return meant
        raise _needs(place, f"one of {', '.join(repr(sent) for sent, _ in pairs)}", value)

    return Shape({"enum": [sent for sent, _ in pairs]}, convert)


def _union(shapes: list[Shape]) -> Shape:
    def convert(value: Any, place: str) -> object:
        problems, candidates = [], shapes
        # An integer stays one, even if `float` is named first.
        if type(value) is int:
            candidates = sorted(shapes, key=lambda it: it.schema.get("type") == "number")
        for shape in candidates:
            try:
                return shape.convert(value, place)
            except Mismatch as problem:
                problems.append(str(problem))
        raise Mismatch("; or ".join(problems))

    return Shape({"anyOf": [shape.schema for shape in shapes]}, convert)


def _list(item: Shape, make: Callable[[Iterable[Any]], object]) -> Shape:
    def convert(value: Any, place: str) -> object:
        if not isinstance(value, list):
            raise _needs(place, "a list", value)
        return make(item.convert(it, f"{place}[{index}]") for index, it in enumerate(value))

    return Shape({"type": "array", "items": item.schema}, convert)


def _tuple(items: list[Shape]) -> Shape:
    count = len(items)

    def convert(value: Any, place: str) -> object:
        if not isinstance(value, list) or len(value) != count:
            raise _needs(place, f"a list of {count}", value)
        return tuple(
            items[index].convert(it, f"{place}[{index}]") for index, it in enumerate(value)
        )

    schemas = [item.schema for item in items]
    schema = {"type": "array", "prefixItems": schemas, "minItems": count, "maxItems": count}
    return Shape(schema, convert)
