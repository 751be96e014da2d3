"""What the HTTP API answers with. docs/api.md explains the fields."""

import base64
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypedDict

from .._core.credential import Credential
from .._core.times import parse_time
from .._core.values import unpack

Json = dict[str, Any]


class Rollout(TypedDict, total=False):
    canary: int
    # A number, or a percentage such as "25%".
    at_once: int | str
    max_failures: int


def _exact(json: Json, key: str) -> Any:
    """With the times and bytes that JSON cannot hold."""
    try:
        return unpack(base64.b64decode(json[f"{key}_base64"]))
    except (KeyError, ValueError):
        return json.get(f"{key}_preview", json.get(key))


@dataclass(frozen=True)
class Minted:
    """A new agent. Its credential is shown this once."""

    id: str
    name: str
    credential: Credential

    @staticmethod
    def _of(json: Json) -> "Minted":
        return Minted(json["id"], json["name"], Credential(json["token"], json["hmac_secret"]))


@dataclass(frozen=True)
class Event:
    # Pass it as `after` to go on from here.
    cursor: str
    agent_id: str
    agent_name: str | None
    name: str
    data: Any
    received_at: datetime
    # Every field, as the hub sent it.
    json: Json = field(repr=False)

    @staticmethod
    def _of(json: Json) -> "Event":
        names = json["cursor"], json["agent_id"], json.get("agent_name"), json["name"]
        return Event(*names, _exact(json, "data"), parse_time(json["received_at"]), json)


@dataclass(frozen=True)
class Command:
    id: str
    agent_id: str
    agent_name: str | None
    name: str
    state: str
    result: Any
    error: str | None
    json: Json = field(repr=False)

    @property
    def has_ended(self) -> bool:
        return self.state not in ("held", "queued", "sent")

    @staticmethod
    def _of(json: Json) -> "Command":
        names = json["id"], json["agent_id"], json.get("agent_name"), json["name"], json["state"]
        return Command(*names, _exact(json, "result"), json.get("error"), json)


@dataclass(frozen=True)
class Output:
    """A piece of a command's output. It may hold control characters."""

    stream: str
    text: str
    # How much is missing just before it.
    skipped_bytes: int
    json: Json = field(repr=False)

    @staticmethod
    def _of(json: Json) -> "Output":
        return Output(json["stream"], json["text"], json["skipped_bytes"], json)


@dataclass(frozen=True)
class Batch:
    id: str
    name: str
    state: str
    # How many of its commands are in each state.
    counts: dict[str, int]
    json: Json = field(repr=False)

    @staticmethod
    def _of(json: Json) -> "Batch":
        return Batch(json["id"], json["name"], json["state"], json["counts"], json)
