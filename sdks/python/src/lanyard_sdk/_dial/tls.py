"""Which certificates to trust, and the TLS handshake."""

import base64
import os
import re
import ssl
import time

from .._core.text import printable
from .._errors import SettingError, Stage, Unreachable
from .._settings.text_file import decode, read_setting
from .._threads import off_thread
from .stream import Stream

_SETTING = "LANYARD_CA_FILE"
CA_CERT = "LANYARD_CA_CERT"
_PEM = re.compile(
    r"-----BEGIN CERTIFICATE-----([\sA-Za-z0-9+/=]+)-----END CERTIFICATE-----", re.ASCII
)
# An agent outlives certificate authorities, so they are read again after this many seconds.
_FRESH = 60
# OpenSSL's numbers for a certificate that is for another name, and for one outside its dates.
_WRONG_NAME, _WRONG_TIME = (62, 64), (9, 10)


class Trust:
    """The system's authorities, those in a file, and perhaps a hub's own."""

    def __init__(self, file: str | os.PathLike[str] | None, ca_cert: str | None = None) -> None:
        self.file = os.path.abspath(file) if file else None
        self.ca_cert = _as_base64(ca_cert) if ca_cert else None
        self._context = self._with_own()
        self._stale_at = 0.0

    async def secure(self, stream: Stream, host: str, stage: Stage) -> None:
        try:
            if time.monotonic() >= self._stale_at:
                self._context = await off_thread(self._load)
                self._stale_at = time.monotonic() + _FRESH
            await stream.secure(self._context, host)
        except SettingError as error:
            raise Unreachable(stage, str(error)) from None
        except ssl.SSLCertVerificationError as error:
            problem = f"the certificate of {host} is not valid: {printable(error.verify_message)}"
            raise Unreachable(stage, f"{problem}; {self._advice(error.verify_code)}") from None
        except (OSError, ValueError) as error:
            advice = "check that this port speaks TLS, or use http:// in LANYARD_URL"
            raise Unreachable(stage, f"{printable(error) or 'closed'}; {advice}") from None
        except TypeError:
            raise Unreachable(stage, "TLS through an https:// proxy needs Python 3.11") from None

    def _advice(self, code: int) -> str:
        if code in _WRONG_NAME:
            return "use a name in LANYARD_URL that the certificate has in subjectAltName"
        if code in _WRONG_TIME:
            return "check its dates, and this machine's clock"
        if self.ca_cert:
            advice = "take that line from an env file that this hub prints now"
            return f"the authority in {CA_CERT} did not sign it; {advice}"
        if self.file:
            return f"check that {_SETTING} ({printable(self.file)}) holds its authority"
        return (
            f"if a private authority signed it, set {_SETTING} to that authority's certificate; "
            f"for a hub with --tls-auto, set {CA_CERT} as in the env files that it prints"
        )

    def _load(self) -> ssl.SSLContext:
        context = self._with_own()
        context.load_default_certs()
        return context

    def _with_own(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        # Whatever is in the file is trusted, also if it is not a root.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        if self.ca_cert:
            context.load_verify_locations(cadata=base64.b64decode(self.ca_cert))
        if self.file:
            data = read_setting(_SETTING, self.file)
            blocks = [re.sub(r"\s+", "\n", body) for body in _PEM.findall(decode(data))]
            pem = "".join(f"{ssl.PEM_HEADER}{body}{ssl.PEM_FOOTER}\n" for body in blocks)
            try:
                context.load_verify_locations(cadata=pem or data)
            except (ssl.SSLError, ValueError):
                problem = f"{printable(self.file)} holds no valid certificate, in PEM or DER"
                raise SettingError(f"{_SETTING} is unusable: {problem}") from None
        return context


def _as_base64(ca_cert: str) -> str:
    """Takes DER in base64, or the same as PEM."""
    digits = re.sub(r"-----(BEGIN|END) CERTIFICATE-----|\s", "", ca_cert).rstrip("=")
    digits += "=" * (-len(digits) % 4)
    try:
        der = base64.b64decode(digits, validate=True)
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=der)
    except (ssl.SSLError, ValueError):
        problem = "is not a whole certificate in base64; copy it again"
        raise SettingError(f"{CA_CERT} {problem}") from None
    return digits
