"""Small files as people save them, in whichever encoding."""

import errno
import re

from .._core.text import printable
from .._errors import SettingError

# Far above any credential file or bundle of certificates; it keeps a wrong path cheap.
_MAX_BYTES = 4 << 20


def read_bytes(path: str) -> bytes:
    with open(path, "rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise OSError(errno.EFBIG, "it is over 4 MiB, so it is not the right file")
    return data


def read_setting(setting: str, path: str) -> bytes:
    try:
        return read_bytes(path)
    except OSError as error:
        problem = f"cannot read {printable(path)}: {error.strerror}"
        raise SettingError(f"{setting} is unusable: {problem}") from None


def encoding_of(data: bytes) -> tuple[str, str]:
    """The codec, and the error handler with which every byte survives decoding and encoding.

    Text is UTF-16 if it starts with that byte-order mark, or with two wide ASCII characters.
    """
    if re.match(rb"\xff\xfe|(?:[\x01-\x7f]\0){2}", data):
        return "utf-16-le", "surrogatepass"
    if re.match(rb"\xfe\xff|(?:\0[\x01-\x7f]){2}", data):
        return "utf-16-be", "surrogatepass"
    return "utf-8", "surrogateescape"


def decode(data: bytes) -> str:
    codec, errors = encoding_of(data)
    whole = len(data) if codec == "utf-8" else len(data) & ~1
    return data[:whole].decode(codec, errors)
