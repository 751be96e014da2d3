"""Text as people paste it, and text from elsewhere made safe to send and show."""

import re

CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_CREDENTIAL = re.compile(r"(ly[aske]_)\w{17,}", re.ASCII)
_BLANKS = " \t\r\n\v\f\x00\x1a\x85\xa0\u200b\u202f\u3000\ufeff"
_QUOTES = ('""', "''", "“”", "‘’")
_PRINTABLE_CHARACTERS = 400


def trim(value: str) -> str:
    """Takes off blanks and invisible marks."""
    return value.strip(_BLANKS)


def unwrap(value: str) -> str:
    """Also takes off a pair of quotes."""
    value = trim(value)
    return trim(value[1:-1]) if len(value) > 1 and value[0] + value[-1] in _QUOTES else value


def clip(text: str, max_bytes: int | None = None) -> str:
    """Text that has a UTF-8 form, of at most `max_bytes`."""
    return text.encode(errors="backslashreplace")[:max_bytes].decode(errors="ignore")


def printable(value: object) -> str:
    """One short line that cannot steer a terminal, without anything like a credential."""
    text = CONTROL.sub(" ", _CREDENTIAL.sub(r"\1…", clip(str(value))))
    return text[:_PRINTABLE_CHARACTERS] + ("…" if len(text) > _PRINTABLE_CHARACTERS else "")


def is_valid_name(name: str) -> bool:
    """Whether an event or a command may be called this."""
    try:
        return 0 < len(name.encode()) <= 255 and not CONTROL.search(name)
    except UnicodeEncodeError:
        return False
