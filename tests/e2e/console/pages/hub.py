"""The hub's API, for setting the scene and for checking what a page did."""

import json
import os
import time
from urllib.error import HTTPError
from urllib.request import Request, urlopen

HUB = os.environ["HUB_URL"]
OWNER = "owner@example.com"
PASSWORD = "correct horse battery"
PATIENCE = 60


def api(method, path, body=None, key=os.environ["HUB_KEY"]):
    headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
    data = None if body is None else json.dumps(body).encode()
    request = Request(f"{HUB}/v1/{path}", data, headers, method=method)
    with urlopen(request, timeout=PATIENCE) as response:
        return json.loads(response.read() or "null")


def accepts(key, path="me"):
    try:
        api("GET", path, key=key)
    except HTTPError as refusal:
        assert refusal.code == 401
        return False
    return True


def eventually(holds):
    deadline = time.monotonic() + PATIENCE
    while not holds():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


class Project:
    def __init__(self, slug):
        self.slug = slug
        self.path = f"projects/{slug}"

    def get(self, path):
        return api("GET", f"{self.path}/{path}")

    def post(self, path, body=None):
        return api("POST", f"{self.path}/{path}", body)

    def mint(self, name, **fields):
        return self.post("agents", {"name": name, **fields})

    def statuses(self):
        return {agent["name"]: agent["status"] for agent in self.get("agents")["items"]}

    def wait_until_online(self, amount):
        eventually(lambda: self.get("fleet")["online"] == amount)

    def add_member(self, role, **fields):
        email = f"{role}@{self.slug}.example.com"
        token = self.post("invitations", {"email": email, "role": role})["token"]
        api("POST", "invitations/accept", {"token": token, "password": PASSWORD, **fields})
        return email
