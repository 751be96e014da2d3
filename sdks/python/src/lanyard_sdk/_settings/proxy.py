"""Which proxy leads to a hub, and how to log in to it."""

import base64
import ipaddress
import re
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes

from .._errors import SettingError
from .url import Url, parse_address
from .variables import Variables


@dataclass(frozen=True)
class Proxy:
    url: Url
    # The variable that names it, for messages.
    setting: str
    authorization: str | None = field(repr=False)


def proxy_for(hub: Url, variables: Variables) -> Proxy | None:
    def first(name: str) -> tuple[str, str] | None:
        return next(
            ((it, value) for it in (name, name.upper()) if (value := variables.get(it))), None
        )

    exemptions = first("no_proxy")
    # Plain text is allowed to loopback only because it stays on this machine.
    if (hub.is_loopback and not hub.secure) or (exemptions and _exempts(exemptions[1], hub)):
        return None
    general = first("all_proxy")
    # ALL_PROXY often names a SOCKS proxy that is meant for other programs.
    if general and general[1].startswith("socks"):
        general = None
    chosen = first("https_proxy" if hub.secure else "http_proxy") or general
    return _parse(*chosen) if chosen else None


def _parse(setting: str, text: str) -> Proxy:
    """Reads `[http[s]://][user:password@]host[:port]`. The login may be percent-encoded or not."""
    scheme, rest = text.split("://", 1) if "://" in text else ("http", text)
    if scheme.lower() not in ("http", "https"):
        raise SettingError(f"{setting} must be an http:// or https:// CONNECT proxy")
    login, has_login, address = rest.rpartition("@")
    try:
        url = Url.parse(setting, f"{scheme}://{address}")
    except SettingError:
        raise SettingError(f"{setting} is not a URL such as http://proxy:3128") from None
    raw = (login if ":" in login else f"{login}:").encode(errors="surrogateescape")
    encoded = base64.b64encode(unquote_to_bytes(raw)).decode()
    return Proxy(url, setting, f"Basic {encoded}" if has_login else None)


def _exempts(entries: str, hub: Url) -> bool:
    return any(_covers(entry, hub) for entry in re.findall(r"[^,;\s]+", entries.lower()))


def _covers(entry: str, hub: Url) -> bool:
    """An entry is `*`, a domain with its subdomains, an address or a network."""
    if not parse_address(entry):
        entry = entry.removesuffix(f":{hub.port}")
    if entry == "*":
        return True
    if address := parse_address(hub.host):
        try:
            return address in ipaddress.ip_network(re.sub(r"[][]", "", entry), strict=False)
        except ValueError:
            return False
    return f".{hub.host.rstrip('.')}".endswith(f".{entry.lstrip('*').strip('.')}")
