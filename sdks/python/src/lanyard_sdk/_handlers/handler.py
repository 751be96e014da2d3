"""A function as the handler of a command: from the bytes of its arguments to its answer."""

import asyncio
import inspect
import logging
import typing
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._core.ledger import Answer
from .._core.text import printable
from .._core.values import pack, unpack
from .._errors import CommandError, Interrupted
from .context import Context
from .hints import REQUIRED, Field, Mismatch, Schema, Shapes

_log = logging.getLogger("lanyard_sdk")

# Gives the positional and the named arguments of a call.
Binder = Callable[[Any, Context], tuple[list[Any], dict[str, Any]]]


@dataclass(frozen=True)
class Handler:
    function: Callable[..., Any]
    bind: Binder

    @property
    def is_async(self) -> bool:
        forms = self.function, inspect.unwrap(self.function), type(self.function).__call__
        return any(map(inspect.iscoroutinefunction, forms))

    def answer(self, args: bytes, context: Context) -> Answer:
        try:
            return _success(self._call(args, context))
        except BaseException as error:
            return _failure(error, context)

    async def answer_async(self, args: bytes, context: Context) -> Answer:
        try:
            return _success(await self._call(args, context))
        except (Exception, SystemExit, Interrupted, asyncio.CancelledError) as error:
            return _failure(error, context)

    def _call(self, args: bytes, context: Context) -> Any:
        try:
            positional, named = self.bind(unpack(args), context)
        except ValueError as error:
            raise CommandError(f"invalid arguments: {error}") from None
        return self.function(*positional, **named)


def from_hints(function: Callable[..., Any]) -> tuple[Handler, Schema]:
    """A handler whose arguments are its function's parameters, and the schema of those."""
    signature, shapes = inspect.signature(function), Shapes()
    hints = _hints_of(function, signature)
    fields, contexts, others = [], [], None
    for name, parameter in signature.parameters.items():
        hint = hints.get(name, Any)
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.VAR_POSITIONAL):
            raise TypeError(f"the parameter {name} cannot be given by its name")
        if parameter.kind is parameter.VAR_KEYWORD:
            others = shapes.of(hint)
        elif hint in (Context, Context | None):
            contexts.append(name)
        else:
            fields.append(Field(name, hint, parameter.default))
    record = shapes.record(fields, others)

    def bind(args: Any, context: Context) -> tuple[list[Any], dict[str, Any]]:
        if isinstance(args, list):
            if len(args) > len(fields):
                raise Mismatch(f"it takes {len(fields)}, and got {len(args)}")
            args = {fields[index].name: value for index, value in enumerate(args)}
        named = record.convert({} if args is None else args, "")
        return [], named | dict.fromkeys(contexts, context)

    definitions = {"$defs": shapes.definitions} if shapes.definitions else {}
    return Handler(function, bind), record.schema | definitions


def _hints_of(function: Callable[..., Any], signature: inspect.Signature) -> dict[str, Any]:
    """Only the parameters', since the result's may name what only a type checker imports."""

    def stand_in() -> None: ...

    parameters = signature.parameters.values()
    stand_in.__annotations__ = {
        it.name: it.annotation for it in parameters if it.annotation is not REQUIRED
    }
    # The second is for a `functools.partial`.
    module = inspect.unwrap(getattr(function, "func", function))
    names = getattr(module, "__globals__", None) or vars(inspect.getmodule(module) or typing)
    return typing.get_type_hints(stand_in, dict(names), include_extras=True)


def _success(result: object) -> Answer:
    try:
        return Answer(pack(result))
    except ValueError as error:
        return Answer(error=f"cannot encode the result: {error}")


def _failure(error: BaseException, context: Context) -> Answer:
    if isinstance(error, Interrupted | asyncio.CancelledError):
        return Answer(error="its handler was cancelled by the agent's own program", obeyed=True)
    if isinstance(error, CommandError):
        return Answer(_success(error.data).data, str(error))
    _log.error("the handler of %r failed", printable(context.name), exc_info=error)
    try:
        return Answer(error=f"{type(error).__name__}: {error}")
    except Exception:
        return Answer(error=type(error).__name__)
