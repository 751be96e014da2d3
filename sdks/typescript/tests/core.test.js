// What the conformance suite cannot see from outside: values, and the bounds on memory.

import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";

import { Agent, Endpoint } from "lanyard-sdk";
import { z } from "zod";

import { rotated } from "../dist/core/credential.js";
import { Outputs } from "../dist/core/outputs.js";
import { Transcript } from "../dist/core/transcript.js";
import { pack, unpack } from "../dist/core/values.js";
import { parseJson, writeJson } from "../dist/dial/json.js";
import { check, jsonSchemaOf } from "../dist/handlers/schemas.js";

test("values follow the rules of JSON, and collections keep their contents", () => {
  const value = {
    url: new URL("https://example.com/"),
    gone: undefined,
    list: [undefined, new Set([1]), new Map([[1, 2]]), Float32Array.of(0.5)],
    error: new RangeError("far"),
    half: "\ud800",
  };
  assert.deepEqual(unpack(pack(value)), {
    url: "https://example.com/",
    list: [null, [1], { 1: 2 }, [0.5]],
    error: { name: "RangeError", message: "far" },
    half: "\ufffd",
  });
});

test("a whole number is sent as an integer, and is a bigint only if it has to be", () => {
  assert.equal(Buffer.from(pack(2 ** 40)).toString("hex"), "cf0000010000000000");
  assert.deepEqual(unpack(pack([5n, -(2 ** 40), 2n ** 53n])), [5, -(2 ** 40), 2n ** 53n]);
});

test("what cannot be encoded is an error", () => {
  const loop = [];
  loop.push(loop);
  for (const value of [
    2n ** 64n,
    -(2n ** 63n) - 1n,
    () => 1,
    new Date(NaN),
    Promise.resolve(),
    loop,
  ]) {
    assert.throws(() => pack(value));
  }
});

test("JSON keeps wide integers, and leaves strings and fractions alone", () => {
  const text = '[18446744073709551615,"\\"9007199254740993",0.1234567890123456,-9007199254740993]';
  const value = [2n ** 64n - 1n, '"9007199254740993', 0.1234567890123456, -(2n ** 53n) - 1n];
  assert.deepEqual(parseJson(text), value);
  assert.equal(writeJson(value), text);
});

test("a schema is described, and checked if it is a validator", async () => {
  const schema = z.object({ at: z.coerce.date(), depth: z.int().default(1) }).partial({ at: true });
  assert.equal(JSON.parse(jsonSchemaOf(schema)).properties.depth.type, "integer");
  assert.deepEqual(await check(schema, null), { depth: 1 });
  await assert.rejects(check(schema, { depth: "x" }), /invalid arguments: `depth`/);
  assert.equal(jsonSchemaOf({ type: "string" }), '{"type":"string"}');
  assert.equal(await check({ type: "string" }, 1), 1);
});

test("no credential or proxy password shows in a log", () => {
  const credential = rotated("any", Buffer.from("salt"));
  const hub = new Endpoint("https://hub.test", { env: { HTTPS_PROXY: "me:word@proxy:1" } });
  const all = [credential, hub, new Agent(hub, credential)];
  assert.doesNotMatch(inspect(all, { depth: 9 }) + JSON.stringify(all), /ly[as]_|Basic/);
});

test("writes that alternate between the streams are bounded", () => {
  const transcript = new Transcript();
  for (let number = 0; number < 50_000; number++)
    transcript.write(number % 2 === 1, Buffer.from("x"));
  assert.ok(transcript.memory() < 1 << 20);
  assert.deepEqual([transcript.take(9).at, transcript.written], [0, 50_000]);
});

test("ended commands are bounded together, and each keeps its last bytes", () => {
  const [outputs, first] = [new Outputs(), new Map()];
  outputs.rewind(true);
  for (let number = 0; number < 1074; number++) {
    outputs.write(String(number), false, new Uint8Array(40_000), 0);
    outputs.end(String(number));
  }
  for (let update; (update = outputs.take(1 << 20, 0)); outputs.acknowledge(update[1].id, 40_000)) {
    first.set(update[1].id, update[1].at);
  }
  assert.deepEqual([first.size, first.get("50"), first.get("1000")], [1024, 40_000 - 1024, 0]);
});
