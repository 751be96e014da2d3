"""Times the requests behind the console's fleet page, on SQLite with 100,000 agents.

    python3 tests/bench/large_fleet.py target/release/lanyard

The agents are written straight into the database, each with three labels and an open connection.
It prints each request's median time and the processor time that it costs the hub. For Linux.
"""

import json
import os
import sqlite3
import statistics
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import Request, urlopen

AGENTS = 100_000
RUNS = 21
REQUESTS = {
    "first page": "agents?limit=50",
    "search, many matches": "agents?limit=50&search=web",
    "search, last agent only": f"agents?limit=50&search=-{AGENTS}",
    "label, many matches": "agents?limit=50&selector=role=web",
    "label, few matches": "agents?limit=50&selector=rack=r7",
    "two common labels, no match": "agents?limit=50&selector=role=web,zone=z1",
    "label that nobody has": "agents?limit=50&selector=canary",
    "offline, no match": "agents?limit=50&online=false&status=active",
    "flagged, no match": "agents?limit=50&flagged=true",
    "counts": "fleet",
}

FILL = f"""
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {AGENTS}),
    roles(i, role) AS (SELECT i, iif(i % 2, 'db', 'web') FROM n)
INSERT INTO agents (key, id, project, name, labels, public, created_at)
SELECT i, printf('agt_%020x', i), (SELECT key FROM projects), printf('%s-%06d', role, i),
    json_object('role', role, 'zone', 'z' || (i % 4), 'rack', 'r' || (i % 2500)), 0, 0 FROM roles;

INSERT INTO labels (name, value, agent)
SELECT label.key, label.value, agents.key FROM agents, json_each(agents.labels) label;

INSERT INTO presence
    (agent, turn, node, instance, credential, address, info, connected_at, displaced)
SELECT key, 1, (SELECT id FROM nodes), randomblob(16), printf('lya_%016x', key), '192.0.2.7',
    json_object('host', name, 'os', 'linux', 'version', '0.1.0'), 0, x'' FROM agents;
"""


def timed(url: str, key: str) -> tuple[float, bytes]:
    started = time.perf_counter()
    with urlopen(Request(url, headers={"X-Api-Key": key})) as response:
        body: bytes = response.read()
    return (time.perf_counter() - started) * 1000, body


def processor_ms(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) * 1000 / os.sysconf("SC_CLK_TCK")


def measure(url: str, data: Path, pid: int) -> None:
    with closing(sqlite3.connect(data / "lanyard.db")) as database:
        database.executescript(FILL)
    key, project = (data / "admin.key").read_text().strip(), f"{url}/v1/projects/default"
    for name, path in REQUESTS.items():
        before = processor_ms(pid)
        times, bodies = zip(*(timed(f"{project}/{path}", key) for _ in range(RUNS)), strict=True)
        median, cost = statistics.median(times), (processor_ms(pid) - before) / RUNS
        answer = json.loads(bodies[-1])
        found = len(answer["items"]) if "items" in answer else answer["online"]
        print(f"{name:30}{median:5.0f} ms{cost:5.0f} ms of processor{found:8} agents")


def main(program: str) -> None:
    with TemporaryDirectory() as data:
        serve = [program, "serve", "--listen", "127.0.0.1:0", "--data-dir", data]
        with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as hub:
            try:
                assert hub.stdout
                measure(hub.stdout.readline().split()[-1], Path(data), hub.pid)
            finally:
                hub.kill()


if __name__ == "__main__":
    main(*sys.argv[1:])
