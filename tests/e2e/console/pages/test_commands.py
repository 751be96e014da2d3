"""The catalogue in the send form, and a command's output."""

import json
import re

from playwright.sync_api import expect

from hub import eventually

DEPLOY = {
    "description": "Installs a version.",
    "input_schema": {
        "type": "object",
        "required": ["version", "target"],
        "properties": {
            "version": {"type": "string", "description": "What to install."},
            "target": {"$ref": "#/$defs/Target"},
            "limit": {"type": "integer", "default": 2**63 + 1},
            "tags": {"type": ["array", "null"], "items": {"type": "string"}},
        },
        "$defs": {"Target": {"required": ["zone"], "properties": {"zone": {"enum": ["eu", "us"]}}}},
    },
}


def described(project, agents, name, **descriptions):
    minted = project.mint(name, labels={"role": "web"})
    agents.host(minted, agents.commands(dict.fromkeys(descriptions, "cat"), **descriptions))
    eventually(lambda: project.get(f"agents/{name}/catalog")["items"])
    return minted


def test_a_command_is_chosen_from_the_catalogue_with_the_keyboard(tab, project, agents):
    disk = {"description": "Shows free space.", "read_only": True}
    web = described(project, agents, "web-1", deploy=DEPLOY, disk=disk)
    tab.open(f"agents/{web['id']}")
    entries = tab.card("Catalogue").get_by_role("listitem")
    expect(entries).to_contain_text(["deployInstalls", "diskRead-onlyShows free space.", "ping"])

    tab.click("Send command")
    options, keyboard = tab.dialog.get_by_role("option"), tab.page.keyboard
    expect(options).to_have_count(3)
    keyboard.type("d")
    expect(options).to_contain_text(["deploy", "disk"])
    keyboard.press("ArrowDown")
    keyboard.press("Enter")
    expect(tab.dialog.get_by_label("Command", exact=True)).to_have_value("deploy")
    terms = tab.dialog.get_by_role("term").all_inner_texts()
    assert sorted(terms) == [
        "limit integer, default 9223372036854775809",
        "tags array of string",
        "target object, required",
        'target.zone "eu" or "us", required',
        "version string, required",
    ]
    expect(tab.dialog).to_contain_text("What to install.")
    arguments = tab.dialog.get_by_label("Arguments")
    template = {"version": "", "target": {"zone": "eu"}, "limit": 2**63 + 1}
    assert json.loads(arguments.input_value()) == template
    assert project.get("commands")["items"] == []

    tab.dialog.get_by_label("Command", exact=True).fill("disk")
    expect(arguments).to_have_value("")
    arguments.fill('"mine"')
    tab.submit("Send", {"Command": "deploy"})
    expect(tab.output(tab.dialog)).to_have_text('"mine"')
    expect(tab.dialog).to_contain_text(re.compile("Succeeded.*Exit code0.*Sent byYou"))
    tab.click("Close")

    tab.click("Send command")
    tab.submit("Send", {"Command": "unlisted"})
    expect(tab.dialog).to_contain_text('unknown command "unlisted"')


def test_the_projects_catalogue_says_where_agents_disagree(tab, project, agents):
    for name in "ab":
        described(project, agents, name, tidy={"description": "Looks.", "read_only": True})
    described(project, agents, "c", tidy={"description": "Deletes."})
    tab.open("batches")
    tab.click("Send to many")
    tab.dialog.get_by_role("option", name="tidy").click()
    expect(tab.dialog.get_by_role("group", name="About the command")).to_have_text(
        "Looks.As described by 2 agents. Others describe it differently."
    )


def test_a_schema_of_any_shape_breaks_nothing(tab, project, agents):
    names = [f"p{number}" for number in range(200)]
    deep = {}
    for _ in range(40):
        deep = {"required": ["a"], "properties": {"a": deep}}
    keywords = "type properties required items enum const default examples description title"
    keywords = f"{keywords} $ref allOf anyOf oneOf minimum".split()
    schemas = [
        {"$ref": "#"},
        {"required": names, "properties": {name: {"$ref": "#"} for name in names}},
        {"required": ["__proto__"], "properties": {"__proto__": {"$ref": "#/constructor/name"}}},
        deep,
    ]
    for odd in (None, True, 2**64 - 1, "#/x", [], [None, [1], {}], {"toString": 1, "rawJSON": "{"}):
        schemas.append(dict.fromkeys(keywords, odd))
        schemas.append({"required": keywords, "properties": {it: {it: odd} for it in keywords}})
    entries = {
        f"odd-{number:02}": {"description": f"\u202e\x1b[2Jnumber {number}", "input_schema": schema}
        for number, schema in enumerate(schemas)
    }
    tab.open(f"agents/{described(project, agents, 'web-1', **entries)['id']}")
    tab.click("Send command")
    for number, name in enumerate(entries):
        tab.dialog.get_by_label("Command", exact=True).fill(name)
        expect(tab.dialog.locator(".description")).to_have_text(f"\\u202enumber {number}")
        assert tab.dialog.get_by_role("term").count() <= 100
        json.loads(tab.dialog.get_by_label("Arguments").input_value() or "null")


def sleeping(tab, project, agents, **fields):
    """Opens a command that runs on, and returns its agent and a writer for it."""
    minted = project.mint("web-1")
    agent = agents.connect_writing(minted)
    send = {"name": "sleep", "args": 900, "timeout_seconds": 900, **fields}
    project.post("agents/web-1/commands", send)
    tab.open("commands")
    tab.click("sleep")
    return minted, agents.writer(agent)


def test_output_arrives_as_harmless_text_with_gaps_and_attempts_marked(tab, project, agents):
    minted, writer = sleeping(tab, project, agents, retry=True, metadata={"ticket": 7})
    expect(tab.dialog).to_contain_text('Sent byadminMetadata{"ticket":7}')
    output = tab.output(tab.dialog)
    writer.write(b"<b>one</b> \x1b[3")
    expect(output).to_have_text("<b>one</b>")
    writer.write(b"1mred\x1b[0m\x1b]0;title\x07\x07 10%\r20%\r")
    expect(output).to_contain_text("20%")
    writer.write(b"\n\xff\xe2\x80\xae\n")
    writer.write(b"oops\n", stderr=True)
    expect(output.locator(".stderr")).to_have_text("oops")
    assert tab.copy("Output") == "<b>one</b> red\\x07 10%\n20%\n\ufffd\\u202e\noops\n"

    writer.progress(done=2, total=5, message="Migrating\x1b[K")
    expect(tab.dialog).to_contain_text("Progress2 of 5 · Migrating")
    writer.progress(done=2**63 - 1)
    expect(tab.dialog).to_contain_text(re.compile(r"Progress9,?223"))
    writer.write(b"later\n", skip=2048)
    expect(output).to_contain_text("2 KiB not kept later")
    agents.writer(agents.connect_writing(minted)).write(b"again\n")
    expect(output).to_contain_text("Attempt 2 again")


def test_output_follows_its_end_until_the_reader_scrolls_or_selects(tab, project, agents):
    _, writer = sleeping(tab, project, agents)
    output = tab.output(tab.dialog)
    distance = "it => it.scrollHeight - it.scrollTop - it.clientHeight"

    def write(word):
        writer.write(f"{word}\n".encode() * 100)
        expect(output).to_contain_text(word)

    for word in ("first", "second"):
        write(word)
        assert output.evaluate(distance) < 8
    output.evaluate("it => it.scrollTop = 50")
    write("third")
    assert output.evaluate("it => it.scrollTop") == 50

    output.evaluate("it => it.scrollTop = it.scrollHeight")
    output.focus()
    output.evaluate("""it => {
        const text = it.querySelector(".stdout").firstChild
        getSelection().setBaseAndExtent(text, 0, text, 5)
    }""")
    writer.progress(message="busy")
    write("fourth")
    tab.sees("busy")
    assert tab.page.evaluate("getSelection().toString()") == "first"
    assert output.evaluate(distance) > 100
    expect(output).to_be_focused()


def test_endless_output_takes_bounded_room(tab, project, agents):
    _, writer = sleeping(tab, project, agents)
    output = tab.output(tab.dialog)
    for number in range(20):
        writer.write((b"x" * 99 + b"\n") * 1000 + f"part {number}\n".encode())
        expect(output.locator(".block").last).to_contain_text(f"part {number}")
    text = output.text_content()
    assert text.startswith("Earlier output is not shown") and 2**20 < len(text) < 1_500_000


def test_a_scripts_result_reads_as_text_without_live_output(tab, project, agents):
    agents.connect(project.mint("web-1"))
    report = {"exit_code": 0, "stdout": "one\n\x1b[1mtwo", "stderr": "hm\n", "truncated": False}
    project.post("agents/web-1/commands", {"name": "echo", "args": report})
    tab.open("commands")
    expect(tab.row("web-1").get_by_role("code")).to_have_text("two")
    tab.click("echo")
    assert tab.copy("Output") == "one\ntwo\nhm\n"
    expect(tab.output(tab.dialog).locator(".stderr")).to_have_text("hm")
