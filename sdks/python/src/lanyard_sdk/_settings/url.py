"""The URL of a hub or a proxy. Errors never quote it, since it might hold a password."""

import ipaddress
import re
from dataclasses import dataclass

from .._core.text import unwrap
from .._errors import SettingError

Address = ipaddress.IPv4Address | ipaddress.IPv6Address

_REST = re.compile(
    r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::([^/]*))?(/[!-~]*)?", re.ASCII | re.IGNORECASE
)


def parse_address(text: str) -> Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None


def is_loopback_address(text: str) -> bool:
    address = parse_address(text)
    address = getattr(address, "ipv4_mapped", None) or address
    return address is not None and address.is_loopback


@dataclass(frozen=True)
class Url:
    secure: bool
    # In lower case, and without brackets.
    host: str
    port: int
    # Empty, or with a slash at the start and none at the end.
    prefix: str

    @staticmethod
    def parse(setting: str, text: str) -> "Url":
        scheme, found, rest = unwrap(text).partition("://")
        scheme, parts = scheme.lower(), _REST.fullmatch(rest)
        if not found or scheme not in ("https", "wss", "http", "ws"):
            raise SettingError(f"{setting} must start with https://, http://, wss:// or ws://")
        if "?" in rest or "#" in rest:
            raise SettingError(f"{setting} must be a base URL, without ? or #")
        if "@" in rest.partition("/")[0]:
            raise SettingError(f"{setting} must not hold a user name or password")
        if not parts or (parts[1] and not parse_address(parts[1])):
            raise SettingError(f"{setting} is not a URL such as https://hub.example.com")
        secure = scheme in ("https", "wss")
        port = parts[3] if parts[3] is not None else "443" if secure else "80"
        if not re.fullmatch("[0-9]{1,5}", port) or not 0 < int(port) < 65_536:
            raise SettingError(f"{setting} has an invalid port")
        prefix = (parts[4] or "").rstrip("/").removesuffix("/v1/connect").rstrip("/")
        return Url(secure, (parts[1] or parts[2]).lower(), int(port), prefix)

    @property
    def is_loopback(self) -> bool:
        return is_loopback_address(self.host) or self.host.rstrip(".").split(".")[-1] == "localhost"

    @property
    def host_and_port(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def authority(self) -> str:
        """As in a `Host` header: without the scheme's own port."""
        return self.host_and_port.removesuffix(":443" if self.secure else ":80")

    def __str__(self) -> str:
        return f"{'https' if self.secure else 'http'}://{self.authority}{self.prefix}"
