"""The fleet and enrolment pages."""

import re

from playwright.sync_api import expect

from hub import accepts


def test_the_command_shown_for_a_minted_agent_brings_it_online(tab, project, agents):
    tab.open("agents")
    tab.click("Mint your first agent")
    tab.submit("Mint agent", {"Name": "web-1", "Labels": "role=web, canary", "Expires": "7"})
    tab.sees("Waiting for it to connect")
    tab.page.keyboard.press("Escape")
    agents.run(tab.copy("Run this on the machine"))
    tab.sees("It is online.")
    tab.click("Done")
    expect(tab.row("web-1")).to_contain_text(re.compile(r"Online.*127\.0\.0\.1.*role=web"))
    expect(tab.card("Online")).to_contain_text("1of 1 agent")
    assert "lys_" not in tab.page.content()
    minted = project.get("agents/web-1")
    assert minted["labels"] == {"role": "web", "canary": ""} and minted["expires_at"]


def test_a_refusal_is_shown_in_the_form_which_keeps_what_was_typed(tab, project):
    project.mint("taken")
    tab.expect_refusal(409)
    tab.open("agents")
    tab.click("Mint agent")
    tab.submit("Mint agent", {"Name": "taken", "Labels": "role=web"})
    expect(tab.dialog.get_by_role("alert")).to_contain_text("taken")
    expect(tab.dialog.get_by_label("Labels")).to_have_value("role=web")


def test_a_machine_enrols_with_the_command_shown_until_the_token_is_revoked(tab, project, agents):
    project.mint("by-hand")
    tab.open("enrollment")
    tab.sees("No enrolment tokens")
    tab.click("Mint token")
    tab.submit("Mint token", {"Name": "racks", "Labels": "rack=7", "Uses": "5"})
    agents.run(tab.copy("Run this on each machine"))
    tab.click("Done")
    expect(tab.row("racks")).to_contain_text("1 of 5")
    tab.act("racks", "Revoke")
    tab.submit("Revoke")
    expect(tab.row("racks")).to_contain_text("Revoked")
    tab.act("racks", "Show its agents")
    expect(tab.row("rack=7")).to_contain_text("Online")
    expect(tab.row("by-hand")).to_have_count(0)
    tab.click("Revoke all")
    tab.submit("Revoke")
    tab.sees("Revoked 1 agent.")
    assert list(project.statuses().values()) == ["active", "revoked"]


def test_a_row_follows_freezing_unfreezing_and_revoking(tab, project, agents):
    agent = agents.connect(project.mint("web-1"))
    tab.open("agents")
    tab.act("web-1", "Revoke")
    tab.click("Cancel")
    tab.act("web-1", "Freeze")
    assert project.statuses() == {"web-1": "active"}
    tab.submit("Freeze")
    expect(tab.row("web-1")).to_contain_text(re.compile("Frozen.*Left"))
    tab.act("web-1", "Unfreeze")
    tab.submit("Unfreeze")
    expect(tab.row("web-1")).to_contain_text("Offline")
    agents.dial(agent)
    expect(tab.row("web-1")).to_contain_text("Online")
    tab.act("web-1", "Revoke")
    tab.submit("Revoke")
    expect(tab.row("web-1")).to_contain_text(re.compile("Revoked.*Left"))


def test_a_selection_is_rotated_frozen_and_revoked_and_nobody_else(tab, project):
    old = [project.mint(name)["token"] for name in "abc"]
    tab.open("agents")

    def act_on_a_and_b(action):
        for name in "ab":
            tab.page.get_by_label(f"Select {name}", exact=True).check()
        tab.click(action)
        expect(tab.dialog).to_contain_text(f"{action} 2 agents?")

    act_on_a_and_b("Rotate")
    tab.submit("Rotate", {"The old credential stops working": "0"})
    new = re.findall(r"lya_\w+", tab.copy("Credentials"))
    tab.click("Done")
    assert [accepts(token, "limits") for token in old + new] == [False, False, True, True, True]
    act_on_a_and_b("Freeze")
    tab.submit("Freeze")
    tab.sees("Froze 2 agents.")
    assert project.statuses() == {"a": "frozen", "b": "frozen", "c": "active"}
    tab.show("Frozen")
    tab.lists("a", "b")
    tab.page.get_by_label("Select all on this page").check()
    tab.click("Revoke")
    tab.submit("Revoke")
    tab.sees("Revoked 2 agents.")
    assert project.statuses() == {"a": "revoked", "b": "revoked", "c": "active"}


def test_filters_narrow_the_list_and_outlive_a_reload(tab, project, agents):
    agents.connect(project.mint("web-1", labels={"role": "web", "zone": "eu"}))
    project.mint("web-2", labels={"role": "web", "zone": "us"})
    project.mint("db-1", labels={"role": "db", "zone": "eu"})
    tab.open("agents")
    tab.show("Offline")
    tab.lists("web-2", "db-1")
    tab.filter("Search", "WEB")
    tab.lists("web-2")
    tab.page.reload()
    tab.lists("web-2")
    tab.filter("Labels", "zone!=us")
    tab.click("Clear filters")
    tab.click("zone=eu", within=tab.row("db-1"))
    tab.lists("web-1", "db-1")
    tab.expect_refusal(400)
    tab.filter("Labels", "=eu")
    tab.sees("cannot name a label")


def test_agents_with_a_label_are_frozen_on_all_pages(tab, project):
    for number in range(52):
        project.mint(f"web-{number}", labels={"role": "web"})
    project.mint("db")
    tab.open("agents?labels=role=web")
    tab.click("Next")
    tab.lists("web-50", "web-51")
    tab.click("Previous")
    expect(tab.page.locator("td.main")).to_have_count(50)
    tab.click("Freeze all")
    expect(tab.dialog).to_contain_text("Freeze 52 agents?")
    assert project.get("fleet")["frozen"] == 0
    tab.submit("Freeze")
    tab.sees("Froze 52 agents.")
    assert project.statuses()["db"] == "active"


def test_clones_and_bad_signatures_are_flagged_charted_and_cleared(tab, project, agents):
    agents.emit(agents.connect(project.mint("sound")), "tick", 1)
    agents.clone(project.mint("twin"))
    agents.sign_badly(project.mint("leaked"))
    tab.open("agents")
    tab.sees("2 credentials may have leaked")
    expect(tab.card("Events")).to_contain_text("1in the last hour")
    expect(tab.card("Refusals")).to_contain_text("Bad signature 1")
    tab.page.get_by_role("img", name="Online over time").press("ArrowLeft")
    expect(tab.card("Online")).to_contain_text(re.compile(r"\d\d:\d\d · 2 online"))
    tab.show("Day")
    expect(tab.card("Events")).to_contain_text("1in the last day")
    tab.click("Review")
    tab.lists("twin", "leaked")
    expect(tab.row("twin")).to_contain_text("Cloned")
    expect(tab.row("leaked")).to_contain_text("Bad signature")
    tab.follow("twin")
    tab.sees("Two processes took turns")
    tab.click("Rotate")
    expect(tab.dialog.get_by_label("The old credential stops working")).to_have_value("0")
    tab.submit("Rotate")
    tab.click("Done")
    expect(tab.page.get_by_text("Two processes took turns")).to_be_hidden()


def test_an_outage_is_announced_and_the_page_catches_up_after_it(tab, project):
    project.mint("before")
    tab.open("agents")
    tab.lists("before")
    tab.expected_failures.append("ERR_INTERNET_DISCONNECTED")
    tab.page.context.set_offline(True)
    notice = tab.page.get_by_text("this page may be out of date")
    expect(notice).to_be_visible()
    project.mint("meanwhile")
    tab.lists("before")
    tab.page.context.set_offline(False)
    tab.lists("before", "meanwhile")
    expect(notice).to_be_hidden()
