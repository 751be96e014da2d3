"""Real agents: examples/agent.py on a thread, and the `lanyard-agent` program."""

import asyncio
import os
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread

from agent import Agent, echo
from websockets import ConnectionClosed
from websockets.sync.client import connect

from hub import HUB, PATIENCE, eventually


async def fail(reason):
    raise RuntimeError(reason)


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

    def run(self, command):
        """Runs what a page said to run, as on a new machine."""
        programs = Path(os.environ["AGENT_PROGRAM"]).parent
        home = self.enter_context(TemporaryDirectory())
        variables = {"PATH": f"{programs}:/usr/bin:/bin", "HOME": home}
        script = command.replace("lanyard-agent run", "exec lanyard-agent run")
        process = self.enter_context(subprocess.Popen(["bash", "-c", script], env=variables))
        self.callback(process.kill)
