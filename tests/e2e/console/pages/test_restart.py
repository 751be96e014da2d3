"""A hub that dies, and comes back, under a page that is open."""

import os
from pathlib import Path

from playwright.sync_api import expect
from test_batches import counts, hosts, open_batch, running


def have_the_hub(action):
    (Path(os.environ["REQUESTS"]) / action).touch()


def test_a_batchs_page_goes_on_from_where_it_was(tab, project, agents):
    commands = hosts(project, agents, 3)
    (commands / "go-web-01").touch()
    open_batch(tab, rollout={"at_once": 1})
    running(tab, "web-02")
    output = tab.page.get_by_role("log", name="Output of web-02")
    output.focus()

    tab.expected_failures.append("net::ERR_")
    have_the_hub("kill")
    notice = tab.page.get_by_text("this page may be out of date")
    expect(notice).to_be_visible()
    (commands / "go").touch()
    have_the_hub("start")
    counts(tab, "3 succeeded")
    expect(notice).to_be_hidden()
    expect(output).to_have_text("starting on web-02 done")
    outcomes = tab.card("Outcomes").locator("summary strong")
    expect(outcomes).to_have_text(["web-01", "web-02", "web-03"])
