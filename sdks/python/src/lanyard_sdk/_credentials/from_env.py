"""The credential that the `LANYARD_*` variables name."""

import os

from .._core.credential import Credential, check
from .._core.text import printable
from .._errors import SettingError
from .._settings.text_file import decode, read_setting
from .._settings.variables import Variables
from .file import CredentialFile
from .provider import CredentialProvider, Credentials

FILE = "LANYARD_CREDENTIAL_FILE"
_TOKEN, _SECRET = "LANYARD_TOKEN", "LANYARD_SECRET"


def provider_from(variables: Variables) -> Credential | CredentialProvider:
    """Raises unless the credential is there and well-formed."""
    given = [
        it for it in (_TOKEN, _SECRET, f"{_TOKEN}_FILE", f"{_SECRET}_FILE") if variables.get(it)
    ]
    path = variables.get(FILE)
    if path and given:
        raise SettingError(f"{FILE} and {given[0]} are both set; unset one")
    if not path and not given:
        advice = f"set them to what `lanyard agents add` printed, or set {FILE}"
        raise SettingError(f"{_TOKEN} and {_SECRET} are not set; {advice}")
    provider = CredentialFile(path) if path else _Parts(variables)
    loaded = provider.load()
    return loaded.current if given == [_TOKEN, _SECRET] else provider


class _Parts(CredentialProvider):
    """A token and a secret, each in a variable or a file of its own."""

    def __init__(self, variables: Variables) -> None:
        self._secret = _Part(variables, _SECRET, "lys_")
        self._token = _Part(variables, _TOKEN, "lya_")

    def load(self) -> Credentials:
        return Credentials(Credential(secret=self._secret.read(), token=self._token.read()))


class _Part:
    def __init__(self, variables: Variables, name: str, prefix: str) -> None:
        value, path = variables.get(name), variables.get(f"{name}_FILE")
        if value and path:
            raise SettingError(f"{name} and {name}_FILE are both set; unset one")
        if not value and not path:
            state = "is empty" if name in variables else "is not set"
            advice = "an agent needs both its token and its secret"
            raise SettingError(f"{name} {state}; {advice} (or set {name}_FILE)")
        self._name, self._prefix = name, prefix
        self._value, self._path = value, path and os.path.abspath(path)

    def read(self) -> str:
        if not self._path:
            return check(self._name, self._value, self._prefix)
        setting = f"{self._name}_FILE"
        text = decode(read_setting(setting, self._path))
        return check(f"{setting} ({printable(self._path)})", text, self._prefix)
