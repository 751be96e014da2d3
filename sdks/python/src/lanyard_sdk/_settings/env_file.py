"""Files of `NAME=value` lines, which other programs may share."""

import re

from .._core.text import trim, unwrap
from .text_file import decode, encoding_of

_MARK = "\ufeff"
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")


class EnvFile:
    """A change leaves every other byte as it is. New lines get the file's encoding and line ends."""

    def __init__(self, data: bytes) -> None:
        text = decode(data)
        self._encoding = encoding_of(data)
        self._has_mark = text.startswith(_MARK)
        # Each with its ending.
        self.lines: list[str] = _LINE.findall(text.removeprefix(_MARK))

    def values(self, name: str) -> list[str]:
        return [value for line in self.lines if (value := _value_of(line, name))]

    def get(self, name: str) -> str | None:
        return next(iter(self.values(name)), None)

    def set(self, name: str, value: str | None) -> None:
        """None removes its lines."""
        if value is None:
            self.lines = [line for line in self.lines if not _value_of(line, name)]
        elif self.values(name):
            self.lines = [_with_value(line, name, value) for line in self.lines]
        else:
            ending = _ending(self.lines[0] if self.lines else "") or "\n"
            if self.lines and not _ending(self.lines[-1]):
                self.lines[-1] += ending
            self.lines.append(_assignment(name, value) + ending)

    def to_bytes(self) -> bytes:
        data = "".join(self.lines).encode(*self._encoding)
        # Another first line can look like another encoding.
        needs_mark = self._has_mark or encoding_of(data) != self._encoding
        return _MARK.encode(*self._encoding) + data if needs_mark else data


def _value_of(line: str, name: str) -> str | None:
    """The value that `line` gives to `name`, as a shell, systemd or Docker would have it."""
    own_name, _, value = trim(line.replace("\0", "")).removeprefix("export ").partition("=")
    if trim(own_name).upper() != name:
        return None
    quoted = re.match(r"([\"'])(.*?)\1", trim(value))
    return unwrap(quoted[2] if quoted else re.split("[ \t]#", trim(value))[0]) or None


def _with_value(line: str, name: str, value: str) -> str:
    """With `export`, the quotes and a comment as they were, if that reads back."""
    old = _value_of(line, name)
    if old is None or old == value:
        return line
    start, equals, rest = line.partition("=")
    edited = start + equals + rest.replace(old, value, 1)
    if _value_of(edited, name) == value and not re.search("[ #]", value):
        return edited
    return _assignment(name, value) + _ending(line)


def _assignment(name: str, value: str) -> str:
    return f'{name}="{value}"' if re.search("[ #]", value) else f"{name}={value}"


def _ending(line: str) -> str:
    return line[len(line.rstrip("\r\n")) :]
