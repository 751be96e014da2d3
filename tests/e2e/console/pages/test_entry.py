"""The pages that need no login, on a hub that sends mail. The first test sets it up."""

import os
import re
from email import message_from_bytes, policy
from queue import Queue

import pytest
from aiosmtpd.controller import Controller
from playwright.sync_api import expect

from hub import HUB, OWNER, PASSWORD, PATIENCE, api


class Inbox(Queue):
    async def handle_DATA(self, server, session, envelope):
        self.put(message_from_bytes(envelope.content, policy=policy.default).get_content())
        return "250 OK"

    def link(self):
        return re.search(r"http\S+#\S+", self.get(timeout=PATIENCE))[0]


@pytest.fixture(scope="module")
def inbox():
    port = int(os.environ["SMTP_PORT"])
    server = Controller(Inbox(), "127.0.0.1", port, ready_timeout=PATIENCE)
    server.start()
    yield server.handler
    server.stop()


def test_the_printed_link_creates_the_owner_once(new_tab):
    tab = new_tab()
    tab.page.goto(HUB)
    tab.sees("This hub has no owner yet")
    tab.page.goto(f"{HUB}/console/#/setup?token=wrong")
    tab.submit("Create account", {"Email": OWNER, "Password": PASSWORD})
    tab.sees("This set-up link is wrong")

    tab = new_tab()
    tab.page.goto(os.environ["SETUP_LINK"])
    tab.submit("Create account", {"Email": OWNER, "Password": PASSWORD})
    tab.sees("No agents yet")
    assert "token" not in tab.page.url
    tab.page.goto(os.environ["SETUP_LINK"])
    expect(tab.heading).to_have_text("This hub is set up")


def test_logging_in_leads_to_the_page_asked_for_and_logging_out_ends_it(new_tab):
    tab = new_tab()
    tab.open("audit")
    tab.log_in(OWNER, "not the password")
    expect(tab.page.get_by_role("alert")).to_contain_text("password")
    tab.log_in(OWNER)
    expect(tab.heading).to_have_text("Audit log")
    assert tab.page.evaluate("document.cookie") == ""
    tab.pick("Logged in as", "Log out")
    expect(tab.heading).to_have_text("Log in")
    tab.page.reload()
    expect(tab.heading).to_have_text("Log in")


def test_a_mailed_invitation_makes_an_account_or_uses_the_one_there_is(new_tab, project, inbox):
    owner, guest = new_tab(), new_tab()
    owner.open("members")
    owner.log_in(OWNER)
    owner.click("Invite")
    owner.submit("Invite", {"Email": "guest@example.com"})
    owner.sees("Mailed an invitation")
    link = inbox.link()
    guest.page.goto(link)
    guest.submit("Accept invitation", {"Your name": "Guest", "Password": PASSWORD})
    expect(guest.heading).to_have_text("Fleet")
    expect(owner.row("Guest")).to_contain_text("Member")
    guest.page.goto(link)
    expect(guest.heading).to_have_text("This invitation cannot be used")

    api("POST", "projects/default/invitations", {"email": "guest@example.com"})
    guest.page.goto(inbox.link())
    guest.sees("Confirm with your password")
    guest.submit("Accept invitation", {"Password": PASSWORD})
    expect(guest.page).to_have_url(f"{HUB}/console/#/p/default/agents")


def test_somebody_signs_up_and_resets_their_password_by_mail(new_tab, inbox):
    first, second = new_tab(), new_tab()
    first.page.goto(HUB)
    first.follow("Create an account")
    expect(first.heading).to_have_text("Create an account")
    fields = {"Email": "new@example.com", "Password": PASSWORD, "Project": "own"}
    first.submit("Create account", fields)
    expect(first.page).to_have_url(f"{HUB}/console/#/p/own/agents")

    second.page.goto(HUB)
    second.follow("Forgot your password?")
    expect(second.heading).to_have_text("Reset your password")
    second.submit("Mail me a link", {"Email": "new@example.com"})
    second.sees("a link is on its way")
    second.page.goto(inbox.link())
    second.submit("Set password", {"New password": "another long password"})
    second.log_in("new@example.com", "another long password")
    expect(second.heading).to_have_text("Fleet")
    expect(first.heading).to_have_text("Log in")
