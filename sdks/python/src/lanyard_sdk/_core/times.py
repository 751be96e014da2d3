"""RFC 3339, of which Python 3.10 reads only some."""

import re
from datetime import datetime

_FRACTION = re.compile(r"\.(\d+)")


def parse_time(text: str) -> datetime:
    text = _FRACTION.sub(lambda digits: f".{digits[1]:0<6.6}", text.upper())
    return datetime.fromisoformat(text.replace("Z", "+00:00"))
