"""Agents and backends for a Lanyard hub. Start from `Agent.from_env` or `Client.from_env`."""

from ._agent import Agent
from ._async_agent import AsyncAgent
from ._client.async_client import AsyncClient
from ._client.client import Client
from ._client.records import Batch, Command, Event, Minted, Output, Rollout
from ._core.credential import Credential
from ._core.outbox import Stats
from ._credentials.file import CredentialFile
from ._credentials.provider import CredentialProvider, Credentials
from ._dial.endpoint import Endpoint
from ._enroll import enroll
from ._errors import (
    BufferFull,
    CommandError,
    Dropped,
    Interrupted,
    InvalidEvent,
    LanyardError,
    Refused,
    SettingError,
    Stopped,
    TooLarge,
    Unflushed,
    Unreachable,
)
from ._handlers.context import Context, Writer
from ._receipt import Receipt
from ._runtime.shared import State
from ._version import VERSION

__version__ = VERSION
__all__ = [
    "Agent",
    "AsyncAgent",
    "AsyncClient",
    "Batch",
    "BufferFull",
    "Client",
    "Command",
    "CommandError",
    "Context",
    "Credential",
    "CredentialFile",
    "CredentialProvider",
    "Credentials",
    "Dropped",
    "Endpoint",
    "Event",
    "Interrupted",
    "InvalidEvent",
    "LanyardError",
    "Minted",
    "Output",
    "Receipt",
    "Refused",
    "Rollout",
    "SettingError",
    "State",
    "Stats",
    "Stopped",
    "TooLarge",
    "Unflushed",
    "Unreachable",
    "Writer",
    "enroll",
]
