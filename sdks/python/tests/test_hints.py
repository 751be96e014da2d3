from __future__ import annotations

import enum
from dataclasses import dataclass, field
from datetime import datetime, timezone
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict

import pydantic
import pytest

from lanyard_sdk import Context, SettingError
from lanyard_sdk._handlers.handler import from_hints
from lanyard_sdk._handlers.hints import Mismatch, Shapes
from lanyard_sdk._handlers.registry import Registry

if TYPE_CHECKING:
    from decimal import Decimal


class Colour(enum.Enum):
    RED = "red"


@dataclass
class Tree:
    name: str
    branches: list[Tree] = field(default_factory=list)


class Limits(TypedDict, total=False):
    cpu: float


class Inner(pydantic.BaseModel):
    size: int


class Model(pydantic.BaseModel):
    inner: Inner


NOON = datetime(2027, 1, 15, 12, 0, 0, 123456, timezone.utc)


@pytest.mark.parametrize(
    ("hint", "sent", "expected"),
    [
        (int, 2.0, 2),
        (float, 2, 2.0),
        (float | int, 2**60 + 1, 2**60 + 1),
        (str | None, None, None),
        (bytes, "AP8=", b"\x00\xff"),
        (bytes, b"\x00", b"\x00"),
        (datetime, "2027-01-15T12:00:00.123456789Z", NOON),
        (Colour, "red", Colour.RED),
        (tuple[int, str], [1, "a"], (1, "a")),
        (set[int], [1, 1], {1}),
        (dict[str, Colour], {"a": "red"}, {"a": Colour.RED}),
        (Limits, {}, {}),
        (Tree, {"name": "a", "branches": [{"name": "b"}]}, Tree("a", [Tree("b")])),
        (Model, {"inner": {"size": 1}}, Model(inner=Inner(size=1))),
    ],
)
def test_argument_becomes_its_hint(hint, sent, expected):
    assert repr(Shapes().of(hint).convert(sent, "x")) == repr(expected)


@pytest.mark.parametrize(
    ("hint", "sent", "words"),
    [
        (int, True, "`x` must be an integer"),
        (int, "1", "`x` must be an integer, not '1'"),
        (int, 1.5, "an integer"),
        (Literal[1, "a"], True, "one of 1, 'a'"),
        (bytes, "not base64", "base64"),
        (datetime, 5, "RFC 3339"),
        (list[int], [1, None], "`x[1]`"),
        (tuple[int, str], [1], "a list of 2"),
        (Limits, {"cup": 1}, "`x.cup` is unknown; it takes cpu"),
        (Tree, {"name": "a", "branches": [{}]}, "`x.branches[0].name` is missing"),
        (Model, {"inner": {}}, "inner.size"),
    ],
)
def test_mismatch_names_its_place(hint, sent, words):
    with pytest.raises(Mismatch) as caught:
        Shapes().of(hint).convert(sent, "x")
    assert words in str(caught.value)


def paint(
    context: Context, wall: Annotated[str, "Which one."], colour: Colour = Colour.RED
) -> Decimal:
    pass


def test_schema_has_the_parameters_but_not_the_context():
    assert from_hints(paint)[1] == {
        "type": "object",
        "properties": {
            "wall": {"type": "string", "description": "Which one."},
            "colour": {"enum": ["red"], "default": "red"},
        },
        "required": ["wall"],
        "additionalProperties": False,
    }


def test_arguments_come_by_name_or_in_order_and_may_be_absent():
    handler, _ = from_hints(paint)
    expected = [], {"wall": "north", "context": "here"}
    assert handler.bind({"wall": "north"}, "here") == handler.bind(["north"], "here") == expected
    assert from_hints(partial(paint, wall="south"))[0].bind(None, "here")[1] == {"context": "here"}


def test_definitions_of_a_model_stand_at_the_root():
    def train(model: Model, **more: int):
        pass

    schema = from_hints(train)[1]
    assert schema["properties"]["model"]["properties"]["inner"] == {"$ref": "#/$defs/Inner"}
    assert "Inner" in schema["$defs"]
    assert schema["additionalProperties"] == {"type": "integer"}


def test_hint_that_nothing_can_fit_is_refused_at_once():
    def count(things: complex):
        pass

    with pytest.raises(SettingError, match="'count' cannot be used: complex"):
        Registry().add(count, "count", None, False)
