"""The Python SDK's agent in the fault test: `fault_agent.py HISTORY LIFE`.

It does what tests/e2e/faults/agent.rs does, through the blocking API, without a spool or snapshots.
"""

import contextlib
import hashlib
import json
import logging
import os
import queue
import random
import sys
import threading
import time

from lanyard_sdk import Agent, CommandError, Context, Stopped, Unflushed

HISTORY, LIFE = os.open(sys.argv[1], os.O_WRONLY | os.O_APPEND), int(sys.argv[2])
# Anything on standard error counts as a crash.
logging.getLogger("lanyard_sdk").setLevel(logging.ERROR)
agent = Agent.from_env(backoff=(0.02, 0.3), max_concurrent_commands=4)
counts, receipts, grace = queue.SimpleQueue(), queue.SimpleQueue(), queue.SimpleQueue()


def record(kind, **fields):
    os.write(HISTORY, f"\n{json.dumps({kind: {'life': LIFE, **fields}})}".encode())


def filler_of(number):
    return f"{number:x}." * (8000 if number % 2003 == 0 else 1)


@agent.command
def work(number, takes_ms, succeeds, filler, lines, failing_eighths, context: Context):
    intact = filler == filler_of(number)
    if failing_eighths is not None:
        number = int(hashlib.sha256(context.id.encode()).hexdigest()[:12], 16) | 1 << 48
    record("began", job=number, intact=intact)
    for index in range(max(lines, 1)):
        context.sleep(takes_ms // max(lines, 1) / 1000)
        if lines:
            record("writing", job=number, lines=index + 1)
            text = f"{number:x}:{index} "
            times = (150 << 10) // len(text) if number % 29 == 0 and index == 1 else 1
            stream = context.stderr if (number + index) % 3 == 0 else context.stdout
            stream.write(text * times + "\n")
    ok = succeeds and number % 8 >= (failing_eighths or 0)
    record("finishing", job=number, ok=ok)
    if not ok:
        raise CommandError("as asked", [LIFE, number])
    return [LIFE, number]


def read_orders():
    # Not `sys.stdin`, whose lock the interpreter needs at its exit.
    with open(0, "rb", buffering=0) as orders:
        for line in orders:
            [(order, value)] = json.loads(line).items()
            (grace if order == "Stop" else counts).put(value)
    grace.put(0)


def emit():
    emitted = 0
    while grace.empty():
        try:
            left = counts.get(timeout=0.1)
        except queue.Empty:
            left = 1
        while left and grace.empty():
            count = min(left, random.randint(1, 100))
            record("emitting", through=emitted + count)
            for number in range(emitted + 1, emitted + count + 1):
                name = "rare" if number % 97 == 0 else "usual"
                receipt = agent.emit(name, [LIFE, number, filler_of(number)])
            emitted, left = emitted + count, left - count
            receipts.put((emitted, receipt))
            time.sleep(random.random() * 0.03)


def follow_receipts():
    for through, receipt in iter(receipts.get, None):
        receipt.wait()
        record("acknowledged", through=through)


def follow_states():
    for state in agent.states():
        if state.name != "stopped":
            record("online" if state.name == "online" else "offline")
    grace.put(0)


def in_thread(function):
    def run():
        with contextlib.suppress(Stopped):
            function()

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread


agent.start()
in_thread(read_orders)
followers = [in_thread(follow_receipts), in_thread(follow_states)]
in_thread(emit).join()
try:
    agent.shutdown(grace.get() / 1000)
    why = "flushed"
except Unflushed:
    why = "unflushed"
receipts.put(None)
for follower in followers:
    follower.join()
if (reason := agent.stopped().reason) != "shut_down":
    why = reason
record("stopped", why=why)
print(json.dumps(why))
