"""A hub whose base URL has a path."""

from urllib.parse import urlsplit

from playwright.sync_api import expect

from hub import HUB, OWNER


def test_pages_cookie_links_and_commands_stay_under_the_prefix(new_tab, owner, agents):
    tab = new_tab()
    for entrance in (HUB, f"{HUB}/console"):
        tab.page.goto(entrance)
        expect(tab.page).to_have_url(f"{HUB}/console/")
    tab.log_in(OWNER)
    tab.click("Mint agent")
    assert [it["path"] for it in tab.page.context.cookies()] == [f"{urlsplit(HUB).path}/v1"]
    tab.submit("Mint agent", {"Name": "web-1"})
    agents.run(tab.copy("Run this on the machine"))
    tab.sees("It is online.")
    tab.click("Done")

    tab.follow("Members")
    tab.click("Invite")
    tab.submit("Invite", {"Email": "guest@example.com"})
    guest = new_tab()
    guest.page.goto(tab.copy("Link"))
    expect(guest.heading).to_contain_text("Join")
