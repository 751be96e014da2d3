"""Real agents: examples/agent.py on a thread, and the `lanyard-agent` program."""

import asyncio
import json
import os
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread
from unittest.mock import patch

from agent import Agent, Kind, echo, seal
from websockets import ConnectionClosed
from websockets.sync.client import connect

from hub import HUB, PATIENCE, eventually


async def fail(reason):
    raise RuntimeError(reason)


def seal_knowing_output(key, nonce, kind, body):
    return seal(key, nonce, kind, {**body, "additions": ["output"]} if kind == Kind.HELLO else body)


class Writer:
    """Writes a command's output and progress, frame by frame."""

    OUTPUT, PROGRESS = 20, 22

    def __init__(self, loop, agent, command):
        self.loop, self.agent, self.command, self.at = loop, agent, command, 0

    def send(self, kind, **body):
        self.loop.call_soon_threadsafe(self.agent.send, kind, {"id": self.command, **body})

    def write(self, data, stderr=False, skip=0):
        self.send(self.OUTPUT, at=self.at + skip, data=data, stderr=stderr)
        self.at += skip + len(data)

    def progress(self, **fields):
        self.send(self.PROGRESS, **fields)


class Agents(ExitStack):
    def __enter__(self):
        self.loop = asyncio.new_event_loop()
        Thread(target=self.loop.run_forever, daemon=True).start()
        return super().__enter__()

    def connect(self, minted):
        handlers = {"echo": echo, "fail": fail, "sleep": asyncio.sleep}
        agent = Agent(HUB, minted["token"], minted["hmac_secret"], handlers)
        self.dial(agent)
        return agent

    def connect_writing(self, minted):
        with patch("agent.seal", seal_knowing_output):
            return self.connect(minted)

    def writer(self, agent):
        """For the one command that the agent runs."""
        eventually(lambda: agent.running)
        return Writer(self.loop, agent, next(iter(agent.running)))

    def dial(self, agent):
        """Connects once: it does not come back by itself."""
        agent.welcomed = False
        dialling = asyncio.run_coroutine_threadsafe(agent.dial(), self.loop)
        self.callback(dialling.cancel)
        eventually(lambda: agent.welcomed or dialling.done() and dialling.result())

    def emit(self, agent, name, data):
        self.loop.call_soon_threadsafe(agent.emit, name, data)

    def clone(self, minted):
        first = self.connect(minted)
        self.connect(minted)
        eventually(lambda: first.link is None)
        self.dial(first)

    def sign_badly(self, minted):
        url = f"ws{HUB.removeprefix('http')}/v1/connect"
        headers = {"Authorization": f"Bearer {minted['token']}"}
        with connect(url, subprotocols=["lanyard.v1"], additional_headers=headers) as socket:
            socket.recv(PATIENCE)
            socket.send(bytes(64))
            with suppress(ConnectionClosed):
                socket.recv(PATIENCE)

    def commands(self, scripts=(), **descriptions):
        """A directory of shell scripts, for `host`."""
        directory = Path(self.enter_context(TemporaryDirectory()))
        for name, script in {**dict.fromkeys(descriptions, ""), **dict(scripts)}.items():
            (directory / name).write_text(f"#!/bin/sh\n{script}\n")
            (directory / name).chmod(0o755)
        for name, description in descriptions.items():
            (directory / f"{name}.lanyard.json").write_text(json.dumps(description))
        return directory

    def host(self, minted, commands):
        """A `lanyard-agent`, whose scripts run in `commands` and know their agent as $HOST."""
        variables = {
            "PATH": "/usr/bin:/bin",
            "HOST": minted["name"],
            "LANYARD_URL": HUB,
            "LANYARD_TOKEN": minted["token"],
            "LANYARD_SECRET": minted["hmac_secret"],
        }
        command = [os.environ["AGENT_PROGRAM"], "run", "--commands", commands]
        process = self.enter_context(subprocess.Popen(command, env=variables, cwd=commands))
        self.callback(process.kill)
        return process

    def run(self, command):
        """Runs what a page said to run, as on a new machine."""
        programs = Path(os.environ["AGENT_PROGRAM"]).parent
        home = self.enter_context(TemporaryDirectory())
        variables = {"PATH": f"{programs}:/usr/bin:/bin", "HOME": home}
        script = command.replace("lanyard-agent run", "exec lanyard-agent run")
        process = self.enter_context(subprocess.Popen(["bash", "-c", script], env=variables))
        self.callback(process.kill)
