import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { SettingError } from "lanyard-sdk";

import { EnvFile } from "../dist/settings/env-file.js";
import { proxyFor } from "../dist/settings/proxy.js";
import { encode } from "../dist/settings/text-file.js";
import { Url } from "../dist/settings/url.js";

const cases = JSON.parse(readFileSync(new URL("../../settings-cases.json", import.meta.url)));

test("a URL is read or refused", () => {
  for (const [text, expected] of cases.urls) {
    if (expected) assert.equal(String(new Url("URL", text)), expected);
    else assert.throws(() => new Url("URL", text), SettingError, text);
  }
});

test("only this machine is loopback", () => {
  for (const [url, expected] of cases.loopback)
    assert.equal(new Url("URL", url).isLoopback(), expected, url);
});

test("the proxy is chosen", () => {
  for (const [url, env, expected] of cases.proxies) {
    const proxy = proxyFor(new Url("URL", url), env);
    assert.equal(proxy ? `${proxy.url} ${proxy.authorization ?? ""}`.trim() : null, expected);
  }
});

test("an edit keeps every other byte", () => {
  for (const encoding of ["utf8", "utf16le", "utf16be"]) {
    for (const [mark, ending] of [
      ["", "\n"],
      ["\ufeff", "\r\n"],
      ["\ufeff", "\r"],
    ]) {
      const saved = (text) => encode(mark + text.replaceAll("\n", ending), encoding);
      for (const [before, after] of cases.edits) {
        const file = new EnvFile(saved(before));
        for (const [name, value] of [["KEY", "new"], ["ADDED", "1"], ["GONE"]])
          file.set(name, value);
        assert.deepEqual(file.toBytes(), saved(after));
      }
    }
  }
});
