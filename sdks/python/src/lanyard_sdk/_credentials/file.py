"""The credential file: `NAME=value` lines, so what `lanyard agents add` prints is already one."""

import errno
import os
from collections.abc import Mapping

from .._core.credential import Credential, check
from .._core.text import printable
from .._errors import SettingError
from .._settings.env_file import EnvFile
from .._settings.text_file import read_bytes
from . import durable
from .provider import CredentialProvider, Credentials

# In the file from just before an enrolment's request until the credential replaces it.
PENDING_KEY = "LANYARD_ENROLLMENT_KEY"
_VERSION = "LANYARD_FILE_VERSION"
_CURRENT = "LANYARD_TOKEN", "LANYARD_SECRET"
_FALLBACK = "LANYARD_FALLBACK_TOKEN", "LANYARD_FALLBACK_SECRET"
# The file itself may well be writable, which makes these errors puzzling.
_UNWRITABLE = "its directory must be writable (in a container, mount the directory, not the file)"
_ADVICE: dict[int | None, str] = {
    errno.EBUSY: "a file that is mounted on its own cannot be replaced, so mount its directory",
    errno.EACCES: _UNWRITABLE,
    errno.EROFS: _UNWRITABLE,
}


class CredentialFile(CredentialProvider):
    """A file that the agent reads before every dial, and rewrites when its credential is rotated.

    A rewrite keeps the other lines, the encoding, the owner and the mode.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        # The host may change its working directory before the next dial.
        self.path = os.path.abspath(path)

    def load(self) -> Credentials:
        lines, shown = read(self.path), printable(self.path)
        if lines.get(PENDING_KEY) and not has_credential(lines):
            problem = "has no credential, because its enrolment did not finish; enrol again"
            raise SettingError(f"{shown} {problem}")

        def part(name: str, prefix: str) -> str:
            if not lines.get(name):
                raise SettingError(f"{shown} has no line {name}=…")
            return check(f"{name} in {shown}", lines.get(name), prefix)

        def credential(token: str, secret: str) -> Credential:
            return Credential(secret=part(secret, "lys_"), token=part(token, "lya_"))

        has_fallback = any(map(lines.get, _FALLBACK))
        return Credentials(credential(*_CURRENT), credential(*_FALLBACK) if has_fallback else None)

    def save(self, credentials: Credentials) -> None:
        update(self.path, as_variables(credentials))


def read(path: str, may_be_missing: bool = False) -> EnvFile:
    shown = printable(path)
    try:
        lines = EnvFile(read_bytes(path))
    except OSError as error:
        if may_be_missing and error.errno == errno.ENOENT:
            return EnvFile(b"")
        raise SettingError(f"cannot read {shown}: {error.strerror}") from None
    if lines.get(_VERSION) not in (None, "1"):
        raise SettingError(f"{shown} has a {_VERSION} other than 1; upgrade this agent to read it")
    for name in (*_CURRENT, *_FALLBACK, "LANYARD_URL"):
        if len(set(lines.values(name))) > 1:
            raise SettingError(f"{shown} gives {name} two different values; keep one line")
    return lines


def update(path: str, variables: Mapping[str, str | None]) -> None:
    lines = read(path, may_be_missing=True)
    for name, value in {**variables, _VERSION: "1"}.items():
        lines.set(name, value)
    try:
        durable.replace(path, lines.to_bytes())
    except OSError as error:
        problem = "; ".join(filter(None, [error.strerror, _ADVICE.get(error.errno)]))
        raise SettingError(f"cannot write {printable(path)}: {problem}") from None


def has_credential(lines: EnvFile) -> bool:
    """Whether there is anything that an enrolment must not overwrite, usable or not."""
    kept = "".join(line for line in lines.lines if not line.lstrip().startswith("#"))
    return "lya_" in kept or "lys_" in kept


def as_variables(credentials: Credentials) -> dict[str, str | None]:
    variables: dict[str, str | None] = {}
    for (token, secret), it in (_CURRENT, credentials.current), (_FALLBACK, credentials.fallback):
        variables[token], variables[secret] = (it.token, it.secret) if it else (None, None)
    return variables
