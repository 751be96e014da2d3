"""API keys, members, one's own account, webhooks, the audit log and settings."""

import re
import subprocess
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest
from playwright.sync_api import expect
from standardwebhooks import Webhook

from hub import HUB, PASSWORD, accepts, api


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.last = self.rfile.read(int(self.headers["Content-Length"])), dict(self.headers)
        self.send_response(self.server.status)
        self.send_header("Retry-After", "3600")
        self.end_headers()


@pytest.fixture
def receiver():
    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_an_api_key_is_created_rotated_and_revoked(tab, project):
    tab.open("keys")
    tab.sees("No API keys")
    tab.click("Create key")
    tab.dialog.get_by_text("Narrow it further").click()
    tab.submit("Create key", {"Name": "deploy", "Role": "member", "commands:send": True})
    first = tab.copy("Key")
    tab.click("Done")
    [grant] = api("GET", "me", key=first)["projects"]
    assert (grant["slug"], grant["scopes"]) == (project.slug, ["commands:send"])

    tab.act("deploy", "Rotate")
    tab.submit("Rotate", {"The old key stops working": "0"})
    second = tab.copy("Key")
    tab.click("Done")
    assert accepts(second) and not accepts(first)
    tab.act("deploy", "Revoke")
    tab.submit("Revoke")
    expect(tab.row("deploy")).to_contain_text("Revoked")
    assert not accepts(second)
    tab.show("Whole hub")
    expect(tab.page.get_by_role("table")).to_contain_text("Whole hub")


def test_a_member_is_invited_promoted_given_a_reset_link_and_removed(tab, new_tab, project):
    email, guest = "guest@example.com", new_tab()
    tab.open("members")
    tab.click("Invite")
    tab.submit("Invite", {"Email": "mistake@example.com"})
    tab.click("Done")
    tab.click("Withdraw")
    tab.sees("No open invitations")
    tab.click("Invite")
    tab.submit("Invite", {"Email": email, "Role": "readonly"})
    guest.page.goto(tab.copy("Link"))
    tab.click("Done")
    guest.submit("Accept invitation", {"Password": PASSWORD})

    tab.act(email, "Change role")
    tab.submit("Save", {"Role": "admin"})
    expect(tab.row(email)).to_contain_text("Admin")
    guest.page.goto(f"{HUB}/console/#/forgot")
    guest.sees("This hub sends no mail")
    tab.act(email, "Get a password reset link")
    guest.page.goto(tab.copy("Link"))
    tab.click("Done")
    guest.submit("Set password", {"New password": "another long password"})
    guest.log_in(email, "another long password")
    guest.sees("Mint your first agent")

    guest.expect_refusal(404)
    tab.act(email, "Remove")
    tab.submit("Remove")
    tab.sees("No members")
    guest.page.reload()
    expect(guest.heading).to_have_text("No projects yet")


def test_a_reader_is_offered_nothing_that_would_be_refused(new_tab, project):
    web, tab = project.mint("web-1"), new_tab()
    tab.open("agents")
    tab.log_in(project.add_member("readonly"))
    tab.lists("web-1")
    links = tab.page.get_by_role("navigation").get_by_role("link")
    expect(links).to_have_text(["Fleet", "Events", "Commands", "Batches", "Enrolment"])
    expect(tab.page.get_by_role("button", name=re.compile("Mint|Actions"))).to_have_count(0)
    tab.open(f"agents/{web['id']}")
    expect(tab.page.get_by_role("main").get_by_role("button")).to_have_text(["Pause"])
    tab.expect_refusal(404)
    for page, heading in [
        ("keys", "Not open to your role"),
        ("nowhere", "No such page"),
        ("agents/nobody", "This page cannot be opened"),
    ]:
        tab.open(page)
        expect(tab.heading).to_have_text(heading)
    tab.page.goto(f"{HUB}/console/#/p/default/agents")
    expect(tab.heading).to_have_text("No such project")


def test_a_person_ends_another_session_and_changes_their_password(new_tab, project):
    email, here, there = project.add_member("member"), new_tab(), new_tab()
    for tab in (here, there):
        tab.open("agents")
        tab.log_in(email)
        expect(tab.heading).to_have_text("Fleet")
    here.pick("Logged in as", "Account and sessions")
    here.click("End")
    expect(there.heading).to_have_text("Log in")

    here.expect_refusal(403)
    here.click("Change password")
    fields = {"Current password": "wrong", "New password": "another long password"}
    here.submit("Change password", fields)
    expect(here.dialog.get_by_role("alert")).to_contain_text("password")
    here.submit("Change password", {"Current password": PASSWORD})
    here.sees("Changed your password.")
    there.log_in(email, "another long password")
    expect(there.heading).to_have_text("Fleet")


def test_a_page_outlives_a_new_login_in_another_tab_but_acts_for_nobody_else(new_tab, project):
    tab, admin, other = new_tab(), project.add_member("admin"), project.add_member("owner")
    project.mint("web-1")
    tab.open("agents")
    tab.log_in(admin)
    tab.expect_refusal(403)
    for email, action, outcome in [
        (admin, "Freeze", "Froze web-1."),
        (other, "Revoke", other),
    ]:
        tab.act("web-1", action)
        login = {"email": email, "password": PASSWORD, "cookie": True}
        assert tab.page.request.post(f"{HUB}/v1/login", data=login).ok
        tab.submit(action)
        tab.sees(outcome)
    assert project.statuses() == {"web-1": "frozen"}


def test_a_webhook_is_added_tested_retried_edited_and_deleted(tab, project, receiver):
    url = f"http://127.0.0.1:{receiver.server_port}/hook"
    receiver.status = 503
    tab.open("webhooks")
    tab.click("Add webhook")
    tab.submit("Add webhook", {"URL": url, "Description": "Pager"})
    secrets = [tab.copy("Secret")]
    tab.click("Done")
    tab.follow(url)
    tab.click("Rotate secret")
    tab.submit("Rotate")
    secrets.append(tab.copy("Secret"))
    tab.click("Done")

    tab.click("Send a test")
    expect(tab.row("webhook.test")).to_contain_text("answered 503")
    receiver.status = 204
    tab.click("Retry")
    expect(tab.row("webhook.test")).to_contain_text("Delivered")
    for secret in secrets:
        assert Webhook(secret).verify(*receiver.last)["type"] == "webhook.test"

    tab.click("Edit")
    tab.submit("Save", {"Agents' events with these names": "deploy.*"})
    tab.sees("deploy.*")
    tab.click("Pause")
    tab.sees("Paused")
    tab.click("Resume")
    tab.sees("Active")
    # The page's polls go on until the answer to the deletion has come.
    tab.expect_refusal(404)
    tab.click("Delete")
    tab.submit("Delete")
    tab.sees("No webhooks")


def test_the_audit_log_is_filtered_and_verified(tab, project):
    web = project.mint("web-1")
    project.post("agents/web-1/freeze")
    tab.open("audit")
    expect(tab.row("agent.created")).to_contain_text("web-1")
    tab.filter("Action", "agent.fro")
    tab.lists(re.compile("agent.frozen"))
    tab.follow("Show the whole hub")
    newest = tab.row("agent.frozen").first
    expect(newest).to_contain_text(project.slug)
    tab.click("Verify")
    tab.sees("The audit log is intact")
    tab.click("Close")
    tab.click(web["id"], within=newest)
    tab.lists(re.compile("agent.frozen"), re.compile("agent.created"))
    newest.get_by_role("link", name="Open the agent").click()
    expect(tab.heading).to_have_text("web-1")


def test_a_project_is_created_renamed_limited_and_left(tab, project):
    tab.open("agents")
    tab.pick("Project", "New project…")
    tab.submit("Create project", {"Short name": "staging"})
    expect(tab.page.get_by_role("button", name="Project staging")).to_be_visible()
    tab.follow("Settings")
    tab.click("Rename")
    tab.submit("Save", {"Display name": "Staging area"})
    expect(tab.card("Project")).to_contain_text("Staging area")
    tab.click("Edit")
    tab.submit("Save", {"Allowed events": "deploy.*, tick"})
    tab.sees("deploy.*")
    assert api("GET", "projects/staging")["policy"] == {"allowed_events": ["deploy.*", "tick"]}
    tab.pick("Project", project.slug)
    expect(tab.page).to_have_url(f"{HUB}/console/#/p/{project.slug}/agents")


def test_a_required_second_factor_is_set_up_and_then_asked_for(new_tab, project):
    email, tab = project.add_member("admin"), new_tab()
    api("PATCH", project.path, {"require_second_factor": True})
    tab.expect_refusal(403)
    tab.open("audit?until=2020-01-01T00:00:00Z")
    tab.log_in(email)
    expect(tab.heading).to_have_text("Set up a second factor")
    tab.click("Set up")
    tab.submit("Continue", {"Password": PASSWORD})
    expect(tab.dialog.get_by_role("img", name="QR code")).to_be_visible()
    oathtool = ["oathtool", "--totp", "--base32", tab.copy("Or type in this key")]
    tab.submit("Turn on", {"Code": subprocess.check_output(oathtool, text=True).strip()})
    recovery_codes = tab.copy("Recovery codes").split()
    tab.click("Done")
    tab.sees("No entries match")

    tab.pick("Logged in as", "Log out")
    tab.log_in(email)
    tab.submit("Continue", {"Code": recovery_codes[0]})
    tab.pick("Logged in as", "Account and sessions")
    expect(tab.card("Second factor")).to_contain_text("9 left")
    tab.click("Change name")
    tab.submit("Save", {"Your name": "Ada"})
    expect(tab.card("Profile")).to_contain_text("Ada")
    # It binds the hub's owner too, whose login the other tests share.
    api("PATCH", project.path, {"require_second_factor": False})
