"""The client for backends on asyncio."""

from __future__ import annotations

import logging
import re
import uuid
from collections.abc import AsyncGenerator, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, TypedDict

from .._core.credential import check
from .._core.text import unwrap
from .._dial.dialer import Dialer
from .._dial.endpoint import Endpoint
from .._errors import SettingError
from .._settings.env_file import EnvFile
from .._settings.text_file import decode, read_setting
from .._settings.variables import Variables
from .caller import Caller, path_of, request
from .records import Batch, Command, Event, Json, Minted, Output, Rollout

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

_log = logging.getLogger("lanyard_sdk")
_KEY = "LANYARD_API_KEY"
# In seconds, and within the patience of common proxies.
_WAIT = 25


class SendOptions(TypedDict, total=False):
    ttl_seconds: int
    timeout_seconds: int
    retry: bool
    metadata: Mapping[str, Any]
    # Random by default, which makes the client's own retries safe. Give one to make yours safe too.
    idempotency_key: str


class BatchOptions(SendOptions, total=False):
    selector: str
    agents: Sequence[str]
    online: bool
    any: bool
    rollout: Rollout


def settings_from(env: Mapping[str, str] | None) -> tuple[Endpoint, str, str]:
    """The hub, the API key and the project."""
    variables = Variables(env)
    key = variables.get(_KEY)
    if path := variables.get(f"{_KEY}_FILE"):
        data = read_setting(f"{_KEY}_FILE", path)
        key = EnvFile(data).get(_KEY) or decode(data)
    if not key:
        raise SettingError(f"{_KEY} is not set; make a key with `lanyard api-keys add`")
    return Endpoint.from_env(env), key, variables.get("LANYARD_PROJECT") or "default"


class AsyncClient:
    """A backend's way to a project's agents. Every method may raise `Refused` or `Unreachable`.

    A call is tried again for `retry_for` seconds. What waits or follows goes on through any outage.
    """

    def __init__(
        self, hub: Endpoint | str, api_key: str, project: str = "default", *, retry_for: float = 30
    ) -> None:
        key = unwrap(api_key)
        is_jwt = re.fullmatch(r"[\w-]+\.[\w-]+\.[\w-]+", key, re.ASCII)
        self._caller = Caller(Dialer(hub), key if is_jwt else check(_KEY, key, "lyk_"), retry_for)
        self._project = path_of("v1", "projects", project)

    @classmethod
    def from_env(cls, env: Mapping[str, str] | None = None, *, retry_for: float = 30) -> Self:
        """From `LANYARD_URL`, `LANYARD_API_KEY` and `LANYARD_PROJECT`."""
        return cls(*settings_from(env), retry_for=retry_for)

    async def mint(
        self,
        name: str,
        *,
        labels: Mapping[str, str] | None = None,
        expires_at: datetime | None = None,
    ) -> Minted:
        """Makes an agent. If the answer is lost this fails, since a secret is shown only once."""
        body = {"name": name, "labels": labels, "expires_at": expires_at}
        minting = request("POST", self._path("agents"), body=body)
        return Minted._of((await self._caller.call(minting, repeatable=False)).json)

    async def revoke(self, agent: str) -> None:
        """Cuts an agent off for good. Only by id is a request whose answer was lost repeated."""
        # By then a name may be another agent's.
        is_id = bool(re.fullmatch("agt_[0-9a-f]+", agent))
        await self._caller.call(request("DELETE", self._path("agents", agent)), repeatable=is_id)

    async def send(
        self, agent: str, name: str, args: object = None, **options: Unpack[SendOptions]
    ) -> Command:
        """Queues a command. Times in `args` are sent in RFC 3339, and bytes in base64."""
        return Command._of(await self._send(("agents", agent, "commands"), name, args, options))

    async def wait(self, command_id: str) -> Command:
        """The command, once it has ended."""
        while True:
            command = Command._of(await self._get("commands", command_id, wait=_WAIT))
            if command.has_ended:
                return command

    async def call(
        self, agent: str, name: str, args: object = None, **options: Unpack[SendOptions]
    ) -> Command:
        """Sends, and waits."""
        return await self.wait((await self.send(agent, name, args, **options)).id)

    async def cancel(self, command_id: str) -> Command:
        cancelling = request("POST", self._path("commands", command_id, "cancel"))
        return Command._of((await self._caller.call(cancelling)).json)

    async def output(self, command_id: str) -> AsyncGenerator[Output, None]:
        """A command's output from its start, until it is complete."""
        page: Json = {}
        while not page.get("complete"):
            after = page.get("next")
            page = await self._get("commands", command_id, "output", after=after, wait=_WAIT)
            for item in page["items"]:
                yield Output._of(item)

    async def send_batch(
        self, name: str, args: object = None, **options: Unpack[BatchOptions]
    ) -> str:
        """Sends a command to the agents of a `selector` or a list, and gives the batch's id."""
        return str((await self._send(("commands",), name, args, options))["batch"])

    async def follow_batch(self, batch_id: str) -> AsyncGenerator[Batch, None]:
        """The batch now and after each change, until it is no longer running."""
        seen = await self._get("batches", batch_id)
        yield Batch._of(seen)
        while seen["state"] == "running":
            batch = await self._get("batches", batch_id, version=seen["version"], wait=_WAIT)
            if batch != seen:
                yield Batch._of(seen := batch)

    async def outcomes(self, batch_id: str) -> AsyncGenerator[Command, None]:
        """The batch's commands that have ended so far, in that order."""
        after = None
        while (page := await self._get("batches", batch_id, "outcomes", after=after))["items"]:
            for item in page["items"]:
                yield Command._of(item)
            after = page["next"]

    async def events(
        self,
        *,
        after: str | None = None,
        agent: str | None = None,
        name: str | None = None,
        tail: int | None = None,
    ) -> AsyncGenerator[Event, None]:
        """Every event after the cursor `after`, or from `tail` before the end, or from the oldest.

        It never ends, and skips and repeats nothing across restarts of the hub.
        """
        # The first request does not wait, so that its answer fixes where `tail` starts.
        wait = 0
        while True:
            query = {"after": after, "agent": agent, "name": name, "tail": tail, "limit": 1000}
            page = await self._caller.call(
                request("GET", self._path("events"), query=query, wait=wait)
            )
            if after and "lanyard-deleted-through" in page.headers:
                _log.warning("retention has deleted events after the cursor %s", after)
            for item in page.json["items"]:
                yield Event._of(item)
            after, wait = page.json["next"], _WAIT

    async def close(self) -> None:
        """Closes the connections that are kept for the next call."""
        self._caller.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _path(self, *parts: str) -> str:
        return self._project + path_of(*parts)

    async def _get(self, *parts: str, wait: int = 0, **query: object) -> Json:
        getting = request("GET", self._path(*parts), query=query, wait=wait)
        return (await self._caller.call(getting)).json

    async def _send(
        self, parts: tuple[str, ...], name: str, args: object, options: Mapping[str, object]
    ) -> Json:
        body = {"name": name, "args": args, **options}
        key = str(body.pop("idempotency_key", None) or uuid.uuid4())
        return (
            await self._caller.call(request("POST", self._path(*parts), body=body, key=key))
        ).json
