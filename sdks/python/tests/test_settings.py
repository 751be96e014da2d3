import json
from pathlib import Path

import pytest

from lanyard_sdk import SettingError
from lanyard_sdk._settings.env_file import EnvFile
from lanyard_sdk._settings.proxy import proxy_for
from lanyard_sdk._settings.url import Url
from lanyard_sdk._settings.variables import Variables

CASES = json.loads((Path(__file__).parents[2] / "settings-cases.json").read_text("utf-8"))


@pytest.mark.parametrize(("text", "expected"), CASES["urls"])
def test_url_is_read_or_refused(text, expected):
    if expected:
        assert str(Url.parse("URL", text)) == expected
    else:
        with pytest.raises(SettingError):
            Url.parse("URL", text)


@pytest.mark.parametrize(("url", "expected"), CASES["loopback"])
def test_only_this_machine_is_loopback(url, expected):
    assert Url.parse("URL", url).is_loopback == expected


@pytest.mark.parametrize(("url", "env", "expected"), CASES["proxies"])
def test_proxy_is_chosen(url, env, expected):
    proxy = proxy_for(Url.parse("URL", url), Variables(env))
    assert (proxy and f"{proxy.url} {proxy.authorization or ''}".strip()) == expected


@pytest.mark.parametrize(("before", "after"), CASES["edits"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize(("mark", "ending"), [("", "\n"), ("\ufeff", "\r\n"), ("\ufeff", "\r")])
def test_edit_keeps_every_other_byte(before, after, codec, mark, ending):
    before, after = ((mark + it.replace("\n", ending)).encode(codec) for it in (before, after))
    file = EnvFile(before)
    for name, value in ("KEY", "new"), ("ADDED", "1"), ("GONE", None):
        file.set(name, value)
    assert file.to_bytes() == after
