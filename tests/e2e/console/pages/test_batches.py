"""Sending to many, and a batch's page."""

import re
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

from playwright.sync_api import expect

from hub import eventually

# It waits for a file, so the test decides when each host ends. It stops if its directory goes.
GATED = """
echo "starting on $HOST"
while [ -e deploy ] && [ ! -e "go-$HOST" ] && [ ! -e go ]; do sleep 0.1; done
if [ -e "broken-$HOST" ]; then echo "disk full" >&2; exit 3; fi
echo "done"
"""


def hosts(project, agents, amount):
    """Returns the directory of the script `deploy`, which `web-01` and the others share."""
    commands = agents.commands({"deploy": GATED})
    for number in range(1, amount + 1):
        agents.host(project.mint(f"web-{number:02}", labels={"role": "web"}), commands)
    project.wait_until_online(amount)
    return commands


def open_batch(tab, **fields):
    send = {"name": "deploy", "selector": "role=web", "timeout_seconds": 900, **fields}
    batch = tab.project.post("commands", send)["batch"]
    tab.open(f"batches/{batch}")
    return batch


def counts(tab, *texts):
    expect(tab.card("Progress").get_by_role("link")).to_have_text(list(texts))


def running(tab, *names):
    """These hosts are the ones that run, and their output shows."""
    panes = tab.card("Live output").get_by_role("group").filter(has_text="Running")
    expect(panes).to_have_count(len(names))
    for name in names:
        expect(tab.output(panes.filter(has_text=name))).to_have_text(f"starting on {name}")


def test_a_script_rolls_over_20_hosts_halts_at_a_failure_and_is_retried(tab, project, agents):
    commands = hosts(project, agents, 20)
    (commands / "broken-web-03").touch()
    tab.open("batches")
    tab.click("Send to many")
    tab.dialog.get_by_text("Timing and retries").click()
    fields = {"Agents with these labels": "role=web", "Command": "deploy", "In stages": True}
    tab.submit("Review", {**fields, "At once": "three", "May run (seconds)": "900"})
    tab.sees("“At once” takes a count")
    tab.submit("Review", {"At once": "3"})
    expect(tab.dialog).to_contain_text(re.compile("Run deploy on 20 agents.*web-01.*web-20"))
    tab.sees("1 must succeed first, then 3 at a time. Halts at the first failure.")
    assert project.get("batches")["items"] == []
    tab.submit("Send")

    running(tab, "web-01")
    counts(tab, "1 running", "19 held")
    (commands / "go-web-01").touch()
    running(tab, "web-02", "web-03", "web-04")
    (commands / "go-web-03").touch()
    tab.sees("A command failed")
    counts(tab, "1 succeeded", "1 failed", "2 running", "16 held")
    expect(tab.card("Held").get_by_role("link")).to_have_count(16)
    failure = tab.card("Outcomes").get_by_role("listitem").first
    expect(tab.output(failure)).to_have_text("starting on web-03 disk full")
    expect(tab.page.get_by_role("button", name="Retry the rest")).to_be_disabled()

    (commands / "broken-web-03").unlink()
    (commands / "go").touch()
    tab.click("Retry the rest")
    expect(tab.dialog).to_contain_text("Retry deploy on 17 agents?")
    tab.submit("Retry")
    counts(tab, "17 succeeded")
    expect(tab.page.get_by_role("progressbar")).to_have_attribute("aria-valuenow", "17")
    expect(tab.card("Live output")).to_be_hidden()
    tab.show("Latest")
    expect(tab.page.locator("td.main")).to_have_count(17)
    tab.click("web-03")
    expect(tab.output(tab.dialog)).to_have_text("starting on web-03 done")
    tab.dialog.get_by_role("link", name="bat_").click()
    expect(tab.dialog).to_have_count(0)

    tab.card("Details").get_by_role("link", name="bat_").click()
    tab.sees("Open the retry")
    expect(tab.page.locator(".page-header").get_by_role("button")).to_have_count(0)
    tab.follow("Audit log")
    tab.row("batch.halted").get_by_role("link", name="Open the batch").click()
    tab.sees("Open the retry")
    tab.follow("Batches")
    expect(tab.page.get_by_role("row")).to_contain_text(["State", "Finished", "Cancelled"])


def test_a_send_is_confirmed_first_and_goes_once(tab, project, agents):
    agents.connect(project.mint("here", labels={"role": "web"}))
    project.mint("away", labels={"role": "web"})
    project.mint("db")
    tab.open("agents?labels=role=web")
    tab.click("Send a command")
    tab.submit("Review", {"Agents with these labels": "role=none", "Command": "echo"})
    tab.sees("No agent has those labels")
    tab.submit("Review", {"Agents with these labels": "role=web", "Only those": True})
    tab.sees("Run echo on 1 agent?")
    tab.click("Back")
    tab.dialog.get_by_label("Only those").uncheck()
    tab.submit("Review")
    expect(tab.dialog).to_contain_text(re.compile(r"on 2 agents\?.*hereaway \(offline\)"))

    # The second half of a double click on "Review".
    send = tab.dialog.get_by_role("button", name="Send")
    send.hover()
    tab.page.mouse.down(click_count=2)
    tab.page.mouse.up(click_count=2)
    expect(tab.dialog.locator("form")).not_to_have_attribute("aria-busy", "true")
    assert project.get("batches")["items"] == []

    def lose_the_answer(route):
        route.fetch()
        route.abort()

    tab.expected_failures.append("ERR_FAILED")
    tab.page.route("**/commands", lose_the_answer, times=1)
    send.click()
    tab.sees("The hub does not answer.")
    send.dblclick()
    counts(tab, "1 succeeded", "1 queued")
    expect(tab.card("Queued").get_by_role("link")).to_have_text(["away"])
    assert len(project.get("batches")["items"]) == 1


def test_a_member_sends_to_ticked_agents_and_a_reader_only_watches(new_tab, project, agents):
    for name in "abc":
        agents.connect(project.mint(name))
    project.mint("d")
    member, reader = new_tab(), new_tab()
    member.open("agents")
    member.log_in(project.add_member("member"))
    for name in "abd":
        member.page.get_by_label(f"Select {name}", exact=True).check()
    member.click("Send a command")
    fields = {"Command": "fail", "Arguments": '"no"', "Only those": True, "In stages": True}
    member.submit("Review", {**fields, "Canary": "", "At once": "50%"})
    expect(member.dialog).to_contain_text(re.compile(r"on 2 agents\?.*Skippedd \(offline\)"))
    member.submit("Send")
    counts(member, "1 failed", "1 held")

    reader.page.goto(member.page.url)
    reader.log_in(project.add_member("readonly"))
    reader.sees("Halted")
    expect(reader.page.locator(".page-header").get_by_role("button")).to_have_count(0)
    reader.follow("1 held")
    reader.click("fail")
    reader.sees("Its batch has not released it yet.")

    member.click("Resume")
    counts(member, "2 failed")
    group = member.card("Outcomes").get_by_role("listitem")
    expect(group).to_contain_text("Failed2 agents")
    expect(group.get_by_role("button")).to_have_text(["a", "b"])


def test_a_job_waits_for_any_one_of_a_pool(tab, project, agents):
    pool = [project.mint(name, labels={"pool": "render"}) for name in "ab"]
    tab.open("commands")
    tab.click("Send to many")
    fields = {"Agents with these labels": "pool=render", "Command": "echo", "any one": True}
    tab.submit("Review", fields)
    tab.sees("Run echo on any one of 2 agents?")
    tab.submit("Send")
    tab.sees("Waiting for an agent that is online")
    agents.connect(pool[1])
    counts(tab, "1 succeeded")
    expect(tab.card("Outcomes").get_by_role("button", name="b", exact=True)).to_be_visible()


def test_a_batch_is_paused_resumed_and_cancelled_without_disturbing_a_reader(tab, project, agents):
    commands = hosts(project, agents, 4)
    open_batch(tab, rollout={"at_once": 1})
    running(tab, "web-01")
    tab.page.get_by_role("button", name="Pause").dblclick()
    tab.sees("Nothing more starts")
    (commands / "go-web-01").touch()
    counts(tab, "1 succeeded", "3 held")
    tab.click("Resume")
    running(tab, "web-02")

    output = tab.page.get_by_role("log", name="Output of web-02")
    output.get_by_text("starting").dblclick(position={"x": 9, "y": 5})
    (commands / "go-web-02").touch()
    running(tab, "web-03")
    expect(output).to_contain_text("done")
    expect(output).to_be_focused()
    assert tab.page.evaluate("getSelection().toString()") == "starting"

    tab.click("Cancel the batch")
    tab.submit("Cancel the batch")
    counts(tab, "2 succeeded", "2 cancelled")
    expect(tab.card("Live output")).to_be_hidden()


def test_a_late_result_moves_an_interrupted_agent_to_its_group(tab, project, agents):
    commands = hosts(project, agents, 1)
    batch = open_batch(tab)
    running(tab, "web-01")

    def interrupted_at_first(route):
        page = route.fetch().json()
        earlier = [{**it, "state": "interrupted", "result": None} for it in page["items"]]
        route.fulfill(json={**page, "items": earlier + page["items"]})

    tab.page.route(f"**/batches/{batch}/outcomes?*", interrupted_at_first)
    (commands / "go").touch()
    expect(tab.card("Outcomes").locator("summary")).to_have_text(["Succeededweb-01done"])
    tab.show("Latest")
    tab.lists("web-01")
    tab.page.unroute_all(behavior="wait")


def test_a_large_batch_takes_few_elements_and_requests(tab, project, agents):
    with ThreadPoolExecutor(8) as pool:
        names = [f"web-{number}" for number in range(1200)]
        minted = list(pool.map(lambda name: project.mint(name, labels={"role": "web"}), names))
    online = [agents.connect(it) for it in minted[:70]]
    for agent, name in zip(online[10:], names[10:], strict=False):

        async def own_name(_, name=name):
            return name

        agent.handlers["sleep"] = own_name
    asked = []
    tab.page.on("request", lambda request: asked.append(urlsplit(request.url)))
    send = {"name": "sleep", "args": 900, "selector": "role=web", "timeout_seconds": 900}
    batch = project.post("commands", send)["batch"]
    eventually(lambda: project.get(f"batches/{batch}")["counts"]["succeeded"] == 60)
    tab.open(f"batches/{batch}")
    counts(tab, "60 succeeded", "10 running", "1,130 queued")
    expect(tab.card("Live output").get_by_role("log")).to_have_count(6)
    expect(tab.card("Live output")).to_contain_text("4 more")
    expect(tab.card("Queued")).to_contain_text("1,090 more")
    groups = tab.card("Outcomes").get_by_role("listitem")
    expect(groups).to_have_count(51)
    expect(groups.last).to_contain_text("10 agentsVarious other results")

    project.post(f"batches/{batch}/cancel")
    counts(tab, "60 succeeded", "1,140 cancelled")
    sizes = groups.filter(has_text="Cancelled").locator("summary strong")
    eventually(lambda: sum(int(re.sub(r"\D", "", it)) for it in sizes.all_inner_texts()) == 1140)
    assert tab.page.locator("main *").count() < 1000
    assert {url.path for url in asked if "wait=" in url.query} == {
        f"/v1/{project.path}/batches/{batch}"
    }
    assert len({url.path for url in asked if url.path.endswith("/output")}) <= 10
