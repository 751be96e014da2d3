"""A browser tab, driven by what a person sees: roles, labels and text."""

import re

from playwright.sync_api import expect

from hub import HUB, PASSWORD, PATIENCE

PATIENCE_MS = PATIENCE * 1000


class Tab:
    def __init__(self, context, project):
        context.set_default_timeout(PATIENCE_MS)
        context.grant_permissions(["clipboard-read", "clipboard-write"])
        self.project = project
        self.page = context.new_page()
        self.dialog = self.page.get_by_role("dialog")
        self.heading = self.page.get_by_role("heading", level=1)
        #: Exceptions, console messages (which include violations of the page's policy), and
        #: requests to anywhere but the hub.
        self.complaints = []
        # Chromium logs each refused request, and a 401 is how a page learns that it needs a login.
        self.expected_failures = ["status of 401"]
        self.page.on("pageerror", lambda error: self.complaints.append(error.stack))
        self.page.on("console", self._note_message)
        self.page.on("request", self._note_request)

    def _note_message(self, message):
        expected = any(text in message.text for text in self.expected_failures)
        if message.type in ("error", "warning") and not expected:
            self.complaints.append(f"{message.text} at {message.location['url']}")

    def _note_request(self, request):
        if not request.url.startswith(HUB):
            self.complaints.append(f"a request for {request.url}")

    def expect_refusal(self, status):
        self.expected_failures.append(f"status of {status}")

    def open(self, page):
        self.page.goto(f"{HUB}/console/#/p/{self.project.slug}/{page}")

    def log_in(self, email, password=PASSWORD):
        self.submit("Log in", {"Email": email, "Password": password})

    def click(self, name, within=None):
        (within or self.page).get_by_role("button", name=name, exact=True).click()

    def follow(self, name):
        self.page.get_by_role("link", name=name, exact=True).click()

    def choose(self, item):
        self.page.get_by_role("menuitem", name=item, exact=True).click()

    def pick(self, picker, item):
        self.page.get_by_role("button", name=re.compile(f"^{picker}")).click()
        self.choose(item)

    def act(self, subject, action):
        self.click(f"Actions for {subject}")
        self.choose(action)

    def submit(self, button, fields=None):
        form = self.page.locator("form")
        for label, value in (fields or {}).items():
            control = form.get_by_label(label, exact=True)
            if value is True:
                form.get_by_label(label).check()
            elif control.evaluate("control => control.tagName") == "SELECT":
                control.select_option(value)
            else:
                control.fill(value)
        self.click(button, within=form)

    def copy(self, label):
        block = self.dialog.get_by_role("group", name=label, exact=True)
        self.click("Copy", within=block)
        expect(block.get_by_role("button")).to_have_text("Copied")
        return self.page.evaluate("navigator.clipboard.readText()")

    def filter(self, label, text):
        self.page.get_by_role("searchbox", name=label, exact=True).fill(text)

    def show(self, view):
        self.page.locator(".tabs").get_by_role("button", name=re.compile(f"^{view}")).click()

    def card(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def row(self, text):
        return self.page.get_by_role("row").filter(has=self.page.get_by_text(text, exact=True))

    def output(self, within):
        return within.get_by_role("log")

    def sees(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible()

    def lists(self, *texts):
        expect(self.page.locator("td.main")).to_have_text(list(texts))
