"""Fixtures. The hub comes from ../browser.rs; each test gets a project of its own on it."""

import os
import uuid

import pytest
from agents import Agents
from playwright.sync_api import expect, sync_playwright
from tab import PATIENCE_MS, Tab

from hub import HUB, OWNER, PASSWORD, Project, api

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="session")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=os.environ["CHROMIUM"])


@pytest.fixture(scope="session")
def owner(browser):
    """The cookie of the hub's owner. It is shared, because the hub limits logins."""
    token = api("POST", "setup-link")["token"]
    api("POST", "setup", {"token": token, "email": OWNER, "password": PASSWORD})
    context = browser.new_context()
    login = {"email": OWNER, "password": PASSWORD, "cookie": True}
    assert context.request.post(f"{HUB}/v1/login", data=login).ok
    return context.storage_state()


@pytest.fixture
def project():
    slug = f"p-{uuid.uuid4().hex[:8]}"
    api("POST", "projects", {"slug": slug})
    return Project(slug)


@pytest.fixture
def new_tab(browser, project):
    """Opens tabs that share nothing, and fails the test if the browser complained in any."""
    tabs = []

    def new_tab(**options):
        tabs.append(Tab(browser.new_context(**options), project))
        return tabs[-1]

    yield new_tab
    for tab in tabs:
        tab.page.context.close()
    assert [complaint for tab in tabs for complaint in tab.complaints] == []


@pytest.fixture
def tab(new_tab, owner):
    return new_tab(storage_state=owner)


@pytest.fixture
def agents():
    with Agents() as agents:
        yield agents
