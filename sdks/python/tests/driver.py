"""The Python SDK's driver for the conformance suite, which tests/e2e/conformance describes."""

import asyncio
import contextlib
import json
import os
import sys
import threading
from dataclasses import astuple
from datetime import datetime, timezone
from pathlib import Path

import lanyard_sdk as sdk
from lanyard_sdk._core import credential, frames

AT = datetime(2027, 1, 15, 8, 0, 0, 123000, timezone.utc)
NATIVE = [AT, b"\x00\xff", 2**64 - 1, -(2**63), 1_800_000_000_123]
ERRORS = {
    sdk.Stopped: "stopped",
    sdk.InvalidEvent: "invalid_event",
    sdk.TooLarge: "too_large",
    sdk.BufferFull: "full",
    sdk.Dropped: "dropped",
    sdk.Unflushed: "unflushed",
    sdk.Unreachable: "unreachable",
}
held, receipts = {}, {}


def report(**fields):
    os.write(1, f"{json.dumps(fields)}\n".encode())


def run_vectors(vectors):
    secret = vectors["secret"]
    hub, agent = (bytes.fromhex(vectors[f"{end}_random"]) for end in ("hub", "agent"))

    def direction(frame):
        salt = {"challenge": b"", "hello": hub}.get(frame["key"], hub + agent)
        return frames.Direction(frames.derive(secret, salt, frame["key"]), frame["nonce"])

    def verifies(frame):
        with contextlib.suppress(frames.Violation):
            return bool(direction(frame).open(bytes.fromhex(frame["frame"])))
        return False

    sealed = [direction(it).seal(it["kind"], bytes.fromhex(it["body"])) for it in vectors["seal"]]
    report(
        sealed=[frame.hex() for frame in sealed],
        verified=[verifies(frame) for frame in vectors["verify"]],
        rotated=credential.rotated(secret, bytes.fromhex(vectors["salt"])),
    )


def make_agent(options):
    if "enroll" in options:
        sdk.enroll(os.environ["LANYARD_CREDENTIAL_FILE"], name=options["enroll"])
    settings = {
        "backoff": tuple(ms / 1000 for ms in options["backoff_ms"]),
        "max_concurrent_commands": options.get("slots", 16),
        "buffer_bytes": options.get("buffer_bytes", 8 << 20),
        "when_full": "drop_oldest" if options.get("drop_oldest") else "wait",
        "send_only": options.get("send_only", False),
    }
    if not (dial := options.get("dial")):
        return sdk.AsyncAgent.from_env(**settings)

    def resolve(_host, _port):
        listed = json.loads(Path(dial["hosts"]).read_text())
        return [tuple(it) for it in listed] or threading.Event().wait()

    hub = sdk.Endpoint(
        os.environ["LANYARD_URL"],
        ca_file=os.environ.get("LANYARD_CA_FILE"),
        allow_plaintext="LANYARD_ALLOW_PLAINTEXT" in os.environ,
        timeout=dial["timeout_ms"] / 1000,
        resolver=resolve,
    )
    own = sdk.Credential(os.environ["LANYARD_TOKEN"], os.environ["LANYARD_SECRET"])
    return sdk.AsyncAgent(hub, own, **settings)


def add_commands(agent):
    @agent.command(read_only=True)
    def add(a: int, b: int) -> int:
        """Adds two numbers."""
        return a + b

    agent.command("echo")(lambda value: value)
    agent.command("native")(lambda: NATIVE)
    agent.command("huge")(lambda: "x" * (2 << 20))

    @agent.command
    def fail():
        raise sdk.CommandError("half done", [1])

    @agent.command
    async def crash():
        raise RuntimeError("a bug")

    @agent.command
    async def announce(context: sdk.Context):
        await agent.emit("announced", context.id)

    @contextlib.contextmanager
    def holding(context, released):
        held[context.id] = context, released
        report(began=context.id)
        try:
            yield released
        finally:
            report(ended=context.id)

    @agent.command
    async def hold(context: sdk.Context):
        with holding(context, asyncio.Event()) as released:
            try:
                await released.wait()
            except asyncio.CancelledError:
                context.stderr.write("cleaned up")
                raise
        return "released"

    @agent.command
    def stubborn(context: sdk.Context):
        with holding(context, threading.Event()) as released:
            released.wait()
        return "released"


async def report_states(agent):
    async for state in agent.states():
        about = {key: getattr(state.why, key, None) for key in ("stage", "reason", "message")}
        report(state=state.name, id=agent.id, **about)


async def as_agent(agent, order):
    number, items = order["n"], order.get("items")
    context, released = held.get(order.get("id"), (None, None))
    match order["do"]:
        case "emit":
            for item in items:
                receipts[number] = await agent.emit(order["name"], item)
        case "try_emit":
            receipts[number] = agent.try_emit(order["name"], order["data"])
        case "emit_native":
            receipts[number] = agent.try_emit("native", NATIVE)
        case "acknowledged":
            await receipts.pop(order["of"])
        case "flush":
            await agent.flush()
        case "stats":
            return astuple(agent.stats)[:4]
        case "shutdown":
            await agent.shutdown(order["grace_ms"] / 1000)
        case "write":
            for stream, digits in items:
                getattr(context, stream).write(bytes.fromhex(digits))
        case "progress":
            for item in items:
                context.progress(*item)
        case "release":
            released.set()
    return None


async def as_client(client, order):
    def shown(value):
        return "native" if repr(value) == repr(NATIVE) else value

    def ending(command):
        return {"id": command.id, "state": command.state, "result": shown(command.result)}

    options, args = order.get("options", {}), order.get("args")
    args = {"value": NATIVE} if args == "native" else args
    match order["do"]:
        case "mint":
            minted = await client.mint(order["name"], **options)
            own = minted.credential
            return {"id": minted.id, "token": own.token, "hmac_secret": own.secret}
        case "revoke":
            await client.revoke(order["agent"])
        case "call":
            return ending(await client.call(order["agent"], order["name"], args, **options))
        case "cancel":
            return ending(await client.cancel(order["id"]))
        case "output":
            async for piece in client.output(order["id"]):
                report(of=order["n"], item=[piece.stream, piece.text])
        case "batch":
            batch_id = await client.send_batch(order["name"], args, **options)
            async for batch in client.follow_batch(batch_id):
                report(of=order["n"], item=[batch.state, batch.counts["succeeded"]])
            return [ending(command) async for command in client.outcomes(batch_id)]
        case "events":
            async for event in client.events(**options):
                report(of=order["n"], item=[event.cursor, shown(event.data)])
    return None


async def obey(work, number):
    try:
        report(n=number, ok=await work)
    except sdk.LanyardError as error:
        report(n=number, error=ERRORS.get(type(error)) or error.code, message=str(error))


async def main(options):
    tasks = set()
    try:
        if options.get("client"):
            role, subject = (
                as_client,
                sdk.AsyncClient.from_env(retry_for=options["retry_for_ms"] / 1000),
            )
        else:
            role, subject = as_agent, make_agent(options)
            add_commands(subject)
            await subject.start()
            tasks.add(asyncio.create_task(report_states(subject)))
    except sdk.LanyardError as error:
        report(failed=str(error))
        sys.exit(2)
    while line := await asyncio.to_thread(sys.stdin.readline):
        order = json.loads(line)
        tasks.add(asyncio.create_task(obey(role(subject, order), order["n"])))


if __name__ == "__main__":
    given = json.loads(sys.argv[1])
    run_vectors(given["vectors"]) if "vectors" in given else asyncio.run(main(given))
