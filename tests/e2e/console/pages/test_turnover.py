"""Agents that come and go, and what a leaked credential leaves behind."""

from playwright.sync_api import expect

from hub import accepts, api


def test_an_event_leads_to_its_connection_and_a_revoked_agent_is_forgotten(tab, project, agents):
    web = project.mint("web-1")
    agents.emit(agents.connect(web), "first", 1)
    tab.open("events")
    tab.page.get_by_text("first", exact=True).click()
    agents.emit(agents.connect(web), "second", 2)
    expect(tab.page.get_by_text("second", exact=True)).to_be_visible()
    tab.follow("All from this connection")
    expect(tab.page.get_by_text("Brought by the connection")).to_be_visible()
    expect(tab.page.locator(".tail strong")).to_have_text(["first"])

    tab.open(f"agents/{web['id']}")
    history = tab.page.get_by_role("table", name="Connections")
    expect(history).to_contain_text("A newer connection took over")
    tab.click("Revoke")
    tab.submit("Revoke")
    tab.click("Forget")
    tab.expect_refusal(404)  # The page may ask for the agent once more before it is left.
    tab.submit("Forget")
    expect(tab.heading).to_have_text("Fleet")
    assert project.statuses() == {}


def test_tokens_make_ephemeral_agents_and_the_fleet_is_filtered_by_time_offline(tab, project):
    project.mint("old")
    api("DELETE", f"{project.path}/agents/old")
    tab.open("enrollment")
    tab.click("Mint token")
    fields = {"Name": "pods", "Retire its agents": "300", "Let a host replace": True}
    tab.submit("Mint token", fields)
    expect(tab.page.get_by_role("table")).to_contain_text("Retired after 5 min offline")
    assert project.get("enrollment-tokens")["items"][0]["replace_offline"]
    tab.click("Done")

    tab.open("agents?show=revoked")
    tab.page.get_by_label("Time offline").select_option("3600")
    expect(tab.page.get_by_text("No agents match")).to_be_visible()
    tab.page.get_by_label("Time offline").select_option("")
    tab.click("Forget all")
    tab.submit("Forget")
    expect(tab.page.get_by_text("Forgot 1 agent.")).to_be_visible()


def test_a_limited_key_is_made_traced_and_revoked_as_leaked(tab, project):
    project.mint("web-1", labels={"role": "web"})
    project.post("agents/web-1/commands", {"name": "honest"})
    tab.open("keys")
    tab.click("Create key")
    tab.page.get_by_text("Narrow it further").click()
    fields = {"Name": "ci", "Role": "admin", "Only these agents": "role=web"}
    tab.submit("Create key", fields)
    key = tab.copy("Key")
    tab.click("Done")
    expect(tab.page.get_by_role("table")).to_contain_text("Agents: role=web")
    api("POST", f"{project.path}/agents/web-1/commands", {"name": "mine"}, key=key)
    api("POST", f"{project.path}/agents", {"name": "cuckoo", "labels": {"role": "web"}}, key=key)

    tab.act("ci", "Revoke")
    tab.submit("Revoke", {"It has leaked": True})
    expect(tab.dialog.get_by_role("link")).to_have_text(["cuckoo"])
    assert not accepts(key)
    tab.click("Close", within=tab.dialog)
    tab.open("commands?sent_by=ci")
    expect(tab.page.locator("tbody tr")).to_have_count(1)
    expect(tab.page.locator("tbody tr")).to_contain_text("Cancelled")
