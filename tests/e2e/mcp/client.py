"""The official Python client: `client.py CONFIGURATION MODE CALLS` prints what it got, as JSON."""

import asyncio
import json
import os
import ssl
import sys

import httpx2
from mcp import Client
from mcp.client.streamable_http import streamable_http_client


async def main(configuration, mode, calls):
    server = json.loads(configuration)["mcpServers"]["lanyard"]
    trust = ssl.create_default_context(cafile=os.environ["AUTHORITY"])
    http = httpx2.AsyncClient(headers=server["headers"], verify=trust, timeout=60)
    progress = []

    async def note(done, total, message):
        progress.append([done, total, message])

    transport = streamable_http_client(server["url"], http_client=http)
    async with http, Client(transport, mode=mode) as client:
        tools = (await client.list_tools()).tools
        results = [
            await client.call_tool(name, arguments, progress_callback=note)
            for name, arguments in json.loads(calls)
        ]
        report = {
            "revision": client.protocol_version,
            "tools": [tool.model_dump(mode="json", by_alias=True) for tool in tools],
            "results": [result.model_dump(mode="json", by_alias=True) for result in results],
            "progress": progress,
        }
    print(json.dumps(report))


asyncio.run(main(*sys.argv[1:]))
