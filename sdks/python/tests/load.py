"""The benchmark's load from Python: `load.py IN_FLIGHT WARM_UP SECONDS [NATS_URL NATS_TOKEN]`."""

import asyncio
import itertools
import json
import sys
import time

from lanyard_sdk import AsyncAgent


async def to_hub():
    agent = AsyncAgent.from_env()
    await agent.connect()

    async def send(text):
        await (await agent.emit("tick", text))

    return send


async def to_jetstream(url, token):
    import nats

    stream = (await nats.connect(url, token=token)).jetstream()
    return lambda text: stream.publish("events.tick", f"  {text}".encode())


async def main(in_flight, warm_up, seconds, *server):
    send = await (to_jetstream(*server) if server else to_hub())
    numbers, acknowledged, is_over = itertools.count(), 0, False

    async def keep_sending():
        nonlocal acknowledged
        while not is_over:
            await send(f"{next(numbers):0126}")
            acknowledged += 1

    senders = asyncio.gather(*(keep_sending() for _ in range(int(in_flight))))
    await asyncio.sleep(float(warm_up))
    before, start, cpu = acknowledged, time.monotonic(), time.process_time()
    await asyncio.sleep(float(seconds))
    count, elapsed, cpu = acknowledged - before, time.monotonic() - start, time.process_time() - cpu
    is_over = True
    await senders
    print(json.dumps({"rate": count / elapsed, "cpu_us": cpu * 1e6 / count, "all": acknowledged}))


asyncio.run(main(*sys.argv[1:]))
