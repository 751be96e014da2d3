"""An agent's page, and the project's events and commands."""

import re

from agent import Kind
from playwright.sync_api import expect

from hub import eventually


def test_events_arrive_live_with_their_numbers_exact(tab, project, agents):
    web, other = project.mint("web-1"), agents.connect(project.mint("other"))
    agent = agents.connect(web)
    tab.open("agents")
    tab.follow("web-1")
    tab.sees("No events yet")
    agents.emit(other, "elsewhere", 0)
    agents.emit(agent, "counted", {"total": 2**63 + 1})
    agents.emit(agent, "raw", b"\xff")
    rows = tab.card("Live events").get_by_role("listitem")
    expect(rows).to_contain_text(['"/w=="', '{"total":9223372036854775809}'])
    rows.first.click()
    expect(rows.first.locator("pre")).to_have_text(['"/w=="', "xAH/"])
    rows.last.click()
    expect(rows.last.locator("pre")).to_contain_text('"total": 9223372036854775809')

    tab.click("Pause")
    agents.emit(agent, "while.paused", 1)
    expect(tab.card("Limits and use")).to_contain_text("Events today3")
    expect(rows).to_have_count(2)
    tab.click("Resume")
    expect(rows).to_contain_text(["while.paused", "raw", "counted"])

    tab.follow("Events")
    names = tab.page.locator(".tail strong")
    expect(names).to_have_count(4)
    tab.filter("Agent", "other")
    expect(names).to_have_text(["elsewhere"])
    tab.filter("Event name", "raw")
    tab.sees("None with that name")
    tab.filter("Event name", "else*")
    expect(names).to_have_text(["elsewhere"])

    cut = tab.page.get_by_text("Only the latest are shown")
    expect(cut).to_be_hidden()
    for number in range(201):
        agents.emit(other, "elsewhere", number)
    expect(cut).to_be_visible()


def test_a_command_shows_its_result_or_its_error_or_is_cancelled(tab, project, agents):
    web = project.mint("web-1")
    agents.connect(web)
    tab.open(f"agents/{web['id']}")

    tab.click("Send command")
    tab.submit("Send", {"Command": "echo", "Arguments": "{oops"})
    tab.sees("The arguments are not JSON")
    tab.expect_refusal(400)
    tab.submit("Send", {"Arguments": "[123456789012345678901234567890]"})
    tab.sees("does not fit in 64 bits")
    tab.submit("Send", {"Arguments": "[9007199254740993]"})
    assert tab.copy("Result").split() == ["[", "9007199254740993", "]"]
    tab.click("Close")

    tab.click("Send command")
    tab.submit("Send", {"Command": "fail", "Arguments": '"disk full"'})
    expect(tab.dialog).to_contain_text(re.compile("Failed.*RuntimeError"))
    tab.click("Close")

    tab.click("Send command")
    tab.dialog.get_by_text("Timing and retries").click()
    tab.submit("Send", {"Command": "sleep", "Arguments": "600", "May run (seconds)": "900"})
    tab.sees("The agent has it.")
    tab.click("Cancel the command")
    expect(tab.dialog).to_contain_text("Cancelled")
    tab.click("Close")
    assert project.get("commands")["items"][0]["timeout_seconds"] == 900

    tab.follow("Commands")
    tab.lists("sleep", "fail", "echo")
    tab.show("Failed")
    tab.lists("fail")
    tab.click("fail")
    expect(tab.dialog).to_contain_text("disk full")


def test_details_and_limits_are_edited(tab, project):
    web = project.mint("web-1", labels={"role": "web"}, expires_at="2100-01-01T00:00:00Z")
    tab.open(f"agents/{web['id']}")
    tab.sees("It has never connected")
    tab.click("Edit", within=tab.card("Details"))
    tab.submit("Save", {"Name": "web-2"})
    expect(tab.heading).to_have_text("web-2")
    tab.click("Edit", within=tab.card("Limits and use"))
    tab.submit("Save", {"Events a day": "500", "Allowed commands": "(nothing)"})
    expect(tab.card("Limits and use")).to_contain_text("0 of 500")
    edited = project.get("agents/web-2")
    assert edited["policy"] == {"daily_events": 500, "allowed_commands": []}
    assert (edited["labels"], edited["expires_at"]) == (web["labels"], web["expires_at"])


def test_the_page_shows_rotations_and_why_the_agent_left(tab, project, agents):
    web = project.mint("web-1")
    agent = agents.connect(web)
    tab.open(f"agents/{web['id']}")
    expect(tab.card("Credentials")).to_contain_text("In use now")
    tab.click("Rotate")
    tab.submit("Rotate", {"Hand it over the connection": True})
    tab.sees("It declined a new credential: this agent has nowhere to save it")
    tab.click("Rotate")
    tab.submit("Rotate")
    tab.click("Done")
    expect(tab.card("Credentials")).to_contain_text("Retiring")
    tab.click("Freeze")
    tab.submit("Freeze")
    expect(tab.card("Connection")).to_contain_text("It was frozen")
    eventually(lambda: agent.link is None)
    tab.follow("In the audit log")
    tab.sees("agent.frozen")
    tab.expect_refusal(404)
    tab.filter("Target", "web-9")
    tab.sees("The target is unknown")
    tab.filter("Target", "web-1")
    tab.sees("agent.frozen")


def test_the_page_says_what_was_wrong_with_a_malformed_frame(tab, project, agents):
    web = project.mint("web-1")
    agent = agents.connect(web)
    agents.loop.call_soon_threadsafe(agent.send, Kind.RESULT, {"id": "cmd_1", "ok": "yes"})
    tab.open(f"agents/{web['id']}")
    tab.sees("`result` needs `ok` once, as a bool")
