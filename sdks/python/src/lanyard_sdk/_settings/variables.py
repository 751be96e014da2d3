"""The `LANYARD_*` and proxy variables, read as text and switches."""

import os
from collections.abc import Mapping

from .._core.text import unwrap
from .._errors import SettingError


class Variables:
    def __init__(self, env: Mapping[str, str] | None) -> None:
        self._env = os.environ if env is None else env

    def __contains__(self, name: str) -> bool:
        """Even with an empty value, which the other methods take for none."""
        return name in self._env

    def get(self, name: str) -> str | None:
        return unwrap(self._env.get(name) or "") or None


def switch(setting: str, value: str | None) -> bool:
    word = (value or "0").lower()
    if word not in ("1", "true", "yes", "on", "0", "false", "no", "off"):
        raise SettingError(f"{setting} must be true or false")
    return word in ("1", "true", "yes", "on")
