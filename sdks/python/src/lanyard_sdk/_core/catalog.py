"""What an agent tells the hub about its commands."""

import json
from collections.abc import Iterable, Mapping

from .._errors import SettingError
from .text import clip, is_valid_name, printable
from .values import pack

Entry = dict[str, str | bool]

MAX_ENTRIES = 256
MAX_DESCRIPTION_BYTES = 4 << 10


def entry(name: str, description: str, schema: Mapping[str, object], read_only: bool) -> Entry:
    text = json.dumps(schema, separators=(",", ":"), allow_nan=False)
    if not is_valid_name(name):
        problem = "its name must have 1 to 255 bytes and no control characters"
    elif clip(description, MAX_DESCRIPTION_BYTES) != description:
        problem = "its description is over 4 KiB"
    elif len(text) > 32 << 10:
        problem = "its schema is over 32 KiB"
    else:
        fields: Entry = {
            "name": name,
            "description": description,
            "input_schema": text,
            "read_only": read_only,
        }
        return {key: value for key, value in fields.items() if value}
    raise SettingError(f"the command {printable(name)!r} cannot be used: {problem}")


def encode(entries: Iterable[Entry]) -> bytes | None:
    listed = sorted(entries, key=lambda entry: entry["name"])[:MAX_ENTRIES]
    encoded = pack(listed)
    if len(encoded) > 256 << 10:
        raise SettingError(
            f"the commands' descriptions and schemas take {len(encoded)} bytes together, "
            "and at most 256 KiB fit"
        )
    return encoded if listed else None
