"""What holds on all pages: text stays text, and a keyboard or a phone is enough."""

import re

import pytest
from playwright.sync_api import expect

from hub import HUB, api, eventually

MARKUP = "\"'><img src=x onerror=alert(1)><b>bold</b>&amp;"
LONG = "w" * 64


def fill_with(text, project, agents, monkeypatch):
    """Puts `text` wherever users and agents can put any. Returns the pages that then show it."""
    monkeypatch.setattr("platform.node", lambda: text)
    api("PATCH", project.path, {"name": text})
    minted = project.mint(text, labels={text.replace("=", "").replace(" ", ""): text})
    agents.emit(agents.connect(minted), "note", {text: text})
    for name in ("echo", "fail"):
        project.post(f"agents/{minted['id']}/commands?wait=60", {"name": name, "args": text})
    schema = {"properties": {text: {"description": text, "enum": [text]}}}
    scripts = {"print": 'cat; [ "$HOST" != a ] || exit 1'}
    commands = agents.commands(scripts, print={"description": text, "input_schema": schema})
    host = project.mint("a", labels={"role": "host"})
    agents.host(host, commands)
    eventually(lambda: project.get("agents/a/catalog")["items"])
    send = {"args": text, "metadata": {text: text}, "rollout": {"max_failures": 0}}
    failed = project.post("commands", {"name": "print", "selector": "role=host", **send})["batch"]
    unknown = project.post("commands", {"name": text, "agents": [minted["id"]], **send})["batch"]
    project.post("enrollment-tokens", {"name": text, "labels": {"note": text}})
    api("POST", "api-keys", {"name": text, "project": project.slug})
    project.add_member("member", name=text)
    hook = {"url": f"http://127.0.0.1/{LONG}", "description": text, "event_names": ["never"]}
    hook = project.post("webhooks", {**hook, "types": []})
    return [
        *("agents", f"agents/{minted['id']}", "events", "commands", "enrollment", "keys"),
        *("members", "webhooks", f"webhooks/{hook['id']}", "audit", "settings"),
        *("batches", f"batches/{failed}", f"batches/{unknown}", f"agents/{host['id']}"),
    ]


def visit(tab, page, text):
    tab.open(page)
    tab.page.reload()
    expect(tab.page.get_by_role("main")).to_contain_text(text)
    expect(tab.page.get_by_text("Loading…")).to_have_count(0)
    tab.page.locator(".brand img").evaluate("logo => logo.decode()")


def test_markup_stays_text(tab, project, agents, monkeypatch):
    planted = tab.page.locator("b, img[src=x]")
    pages = fill_with(MARKUP, project, agents, monkeypatch)
    for page in pages:
        visit(tab, page, MARKUP)
        expect(planted).to_have_count(0)

    tab.card("Catalogue").get_by_text("print", exact=True).click()
    tab.click("Send print")
    expect(tab.dialog.get_by_role("term")).to_contain_text(MARKUP)
    expect(planted).to_have_count(0)

    visit(tab, pages[1], MARKUP)
    expect(tab.page).to_have_title(f"{MARKUP} · Lanyard")
    tab.card("Live events").get_by_role("listitem").click()
    tab.click("echo")
    assert tab.copy("Result") == MARKUP
    expect(planted).to_have_count(0)
    tab.click("Close")
    tab.click("Revoke")
    tab.submit("Revoke")
    tab.sees(f"Revoked {MARKUP}.")
    expect(planted).to_have_count(0)


def test_the_browser_refuses_markup_from_a_string_and_the_tests_would_notice(tab):
    tab.open("agents")
    with pytest.raises(Exception, match="TrustedHTML"):
        tab.heading.evaluate("heading => { heading.innerHTML = '<b>bold</b>' }")
    tab.sees("No agents yet")
    assert "TrustedHTML" in tab.complaints.pop()


def test_every_page_fits_a_phone_and_a_tablet(new_tab, owner, project, agents, monkeypatch):
    tab = new_tab(storage_state=owner, has_touch=True)
    # Cards clip what sticks out of them, so the page's own width would not tell.
    sticking_out = """() => [...document.querySelectorAll("main *, dialog, dialog *")]
        .filter((it) => !it.closest(".tabs, svg") && it.getBoundingClientRect().right > innerWidth)
        .map((it) => it.outerHTML)"""
    for page in fill_with(LONG, project, agents, monkeypatch):
        visit(tab, page, LONG[:50])
        for width in (768, 360):
            tab.page.set_viewport_size({"width": width, "height": 740})
            assert tab.page.evaluate(sticking_out) == [], (page, width)

    tab.card("Catalogue").get_by_text("print", exact=True).click()
    tab.click("Send print")
    expect(tab.dialog).to_contain_text(LONG)
    assert tab.page.evaluate(sticking_out) == []
    tab.click("Cancel")

    for page in ("Settings", "Fleet"):
        tab.click("Menu")
        tab.follow(page)
        expect(tab.page.get_by_role("navigation")).to_be_hidden()
    tab.act(LONG, "Rotate")
    tab.submit("Rotate")
    tab.sees("It is shown only once")
    assert tab.page.evaluate(sticking_out) == []


def test_an_agent_is_found_and_frozen_with_the_keyboard_alone(tab, project):
    for name in ("db-1", "web-1"):
        project.mint(name)
    tab.open("agents")
    tab.lists("db-1", "web-1")
    keyboard, focused = tab.page.keyboard, tab.page.locator(":focus")
    expect(tab.heading).to_be_focused()
    keyboard.type("/web")
    tab.lists("web-1")

    trigger = tab.page.get_by_label("Actions for web-1")
    for _ in range(6):
        keyboard.press("Tab")
    expect(trigger).to_be_focused()
    expect(trigger).to_have_css("outline-style", "solid")
    for key, item in [("Enter", "Freeze"), ("ArrowUp", "Revoke"), ("Home", "Freeze")]:
        keyboard.press(key)
        expect(focused).to_have_text(item)
    keyboard.press("Escape")
    expect(trigger).to_be_focused()

    keyboard.press("Enter")
    keyboard.press("Enter")
    expect(focused).to_have_text("Cancel")
    keyboard.press("Tab")
    keyboard.press("Enter")
    expect(tab.row("web-1")).to_contain_text("Frozen")
    expect(trigger).to_be_focused()


def test_the_theme_follows_the_system_until_one_is_chosen(new_tab, owner):
    tab = new_tab(storage_state=owner, color_scheme="dark")
    tab.page.goto(HUB)
    body = tab.page.locator("body")
    expect(body).to_have_css("background-color", re.compile(r"rgb\(\d\d, "))
    tab.pick("Logged in as", "Use the light theme")
    tab.page.reload()
    expect(body).to_have_css("background-color", re.compile(r"rgb\(2\d\d, "))
