"""An agent's handlers, by the names of their commands."""

import inspect
import logging
from collections.abc import Callable
from typing import Any

from .._core import catalog
from .._core.text import clip, printable
from .._errors import CommandError, SettingError
from .context import Context
from .handler import Handler, from_hints

_log = logging.getLogger("lanyard_sdk")


class Registry:
    def __init__(self) -> None:
        self._named: dict[str, Handler] = {}
        self._entries: list[catalog.Entry] = []
        self._other = Handler(self._refuse, lambda _, context: ([context], {}))

    def add(
        self, function: Callable[..., Any], name: str, description: str | None, read_only: bool
    ) -> None:
        if name in self._named:
            raise SettingError(f"the command {printable(name)!r} has a handler already")
        try:
            handler, schema = from_hints(function)
        except (TypeError, NameError) as error:
            raise SettingError(f"the command {printable(name)!r} cannot be used: {error}") from None
        if description is None:
            docstring = inspect.getdoc(getattr(function, "func", function)) or ""
            description = clip(docstring, catalog.MAX_DESCRIPTION_BYTES)
        self._entries.append(catalog.entry(name, description, schema, read_only))
        self._named[name] = handler

    def set_other(self, function: Callable[[Any, Context], Any]) -> None:
        self._other = Handler(function, lambda args, context: ([args, context], {}))

    def find(self, name: str) -> Handler:
        return self._named.get(name, self._other)

    def catalog(self) -> bytes | None:
        if len(self._entries) > catalog.MAX_ENTRIES:
            _log.warning(
                "the catalogue lists only %d commands; all can be run", catalog.MAX_ENTRIES
            )
        return catalog.encode(self._entries)

    def _refuse(self, context: Context) -> None:
        known = ", ".join(sorted(self._named)) or "none"
        raise CommandError(f"unknown command {printable(context.name)!r}; this agent has {known}")
