"""Everything about the way to a hub."""

import os
from collections.abc import Mapping

from .._credentials import file
from .._credentials.from_env import FILE
from .._errors import SettingError
from .._settings.env_file import EnvFile
from .._settings.proxy import proxy_for
from .._settings.url import Url
from .._settings.variables import Variables, switch
from .tcp import Resolver, system_resolver
from .tls import CA_CERT, Trust

_URL, _CA_FILE, _ALLOW_PLAINTEXT = "LANYARD_URL", "LANYARD_CA_FILE", "LANYARD_ALLOW_PLAINTEXT"


class Endpoint:
    """A hub's URL, and the proxy and certificates that lead there.

    `url` may have a path prefix. `ca_file` is trusted beside the system's authorities. So is
    `ca_cert`, the value of `LANYARD_CA_CERT`, but for this hub alone. Each stage of a dial may take
    `timeout` seconds. The proxy is the one that `HTTPS_PROXY` and its relatives name in `env`,
    which is the process's own by default.
    """

    def __init__(
        self,
        url: str,
        *,
        ca_file: str | os.PathLike[str] | None = None,
        ca_cert: str | None = None,
        allow_plaintext: bool = False,
        timeout: float = 15,
        resolver: Resolver = system_resolver,
        env: Mapping[str, str] | None = None,
    ) -> None:
        self._url = Url.parse(_URL, url)
        self._proxy = proxy_for(self._url, Variables(env))
        self._trust = Trust(ca_file, ca_cert)
        self._proxy_trust = Trust(ca_file) if ca_cert else self._trust
        self._allow_plaintext = allow_plaintext
        self._timeout = timeout
        self._resolver = resolver
        self._must_stay_local = not self._url.secure and not allow_plaintext
        if self._must_stay_local and not self._url.is_loopback:
            advice = f"use https://, or set {_ALLOW_PLAINTEXT}=true on a network you trust"
            raise SettingError(f"{_URL} would cross the network unencrypted ({self}); {advice}")

    @staticmethod
    def from_env(env: Mapping[str, str] | None = None) -> "Endpoint":
        """What the variables leave open is taken from the credential file, if they name one."""
        variables = Variables(env)
        path = variables.get(FILE)
        saved = file.read(path, may_be_missing=True) if path else EnvFile(b"")
        url, ca_file, allow_plaintext = (
            variables.get(name) or saved.get(name) for name in (_URL, _CA_FILE, _ALLOW_PLAINTEXT)
        )
        if not url:
            advice = "give the hub's URL, such as https://hub.example.com"
            raise SettingError(f"{_URL} is not set; {advice}")
        allowed = switch(_ALLOW_PLAINTEXT, allow_plaintext)
        ca_cert = variables.get(CA_CERT)
        # A saved authority vouches only for the host that it was saved with.
        if not ca_cert and _same_host(url, saved.get(_URL) or url):
            ca_cert = saved.get(CA_CERT)
        return Endpoint(url, ca_file=ca_file, ca_cert=ca_cert, allow_plaintext=allowed, env=env)

    def _as_variables(self) -> dict[str, str | None]:
        """Those that would give this endpoint again, apart from the proxy."""
        allowed = "true" if self._allow_plaintext else None
        trusted = {_CA_FILE: self._trust.file, CA_CERT: self._trust.ca_cert}
        return {_URL: str(self), **trusted, _ALLOW_PLAINTEXT: allowed}

    def __str__(self) -> str:
        return str(self._url)

    def __repr__(self) -> str:
        return f"Endpoint({str(self)!r})"


def _same_host(one: str, other: str) -> bool:
    try:
        return Url.parse(_URL, one).host == Url.parse(_URL, other).host
    except SettingError:
        return False
