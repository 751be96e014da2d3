// The TypeScript SDK's driver for the conformance suite, which tests/e2e/conformance describes.

import { once } from "node:events";
import { readFileSync, writeSync } from "node:fs";
import { createInterface } from "node:readline";
import { isDeepStrictEqual } from "node:util";

import * as sdk from "lanyard-sdk";
import { z } from "zod";

import { rotated } from "../dist/core/credential.js";
import { Direction, derive } from "../dist/core/frames.js";

const AT = new Date(1_800_000_000_123);
const NATIVE = [AT, Uint8Array.of(0, 255), 2n ** 64n - 1n, -(2n ** 63n), AT.getTime()];
const ERRORS = {
  StoppedError: "stopped",
  InvalidEventError: "invalid_event",
  TooLargeError: "too_large",
  BufferFullError: "full",
  DroppedError: "dropped",
  UnflushedError: "unflushed",
  UnreachableError: "unreachable",
};
const [held, receipts, { env }] = [new Map(), new Map(), process];
const bytes = (digits) => Buffer.from(digits, "hex");
const report = (fields) => writeSync(1, `${JSON.stringify(fields)}\n`);

function runVectors({ secret, hub_random, agent_random, seal, verify, salt }) {
  const direction = ({ key, nonce }) => {
    const salt = { challenge: "", hello: hub_random }[key] ?? hub_random + agent_random;
    return new Direction(derive(secret, bytes(salt), key), nonce);
  };
  const verifies = (frame) => {
    try {
      return Boolean(direction(frame).open(bytes(frame.frame)));
    } catch {
      return false;
    }
  };
  const next = rotated(secret, bytes(salt));
  report({
    sealed: seal.map((it) => direction(it).seal(it.kind, bytes(it.body)).toString("hex")),
    verified: verify.map(verifies),
    rotated: [next.token, next.secret],
  });
}

async function makeAgent({ enroll, dial, ...options }) {
  if (enroll) await sdk.enroll(env.LANYARD_CREDENTIAL_FILE, { name: enroll });
  const settings = {
    backoffMs: options.backoff_ms,
    maxConcurrentCommands: options.slots,
    bufferBytes: options.buffer_bytes,
    whenFull: options.drop_oldest ? "drop_oldest" : "wait",
    sendOnly: options.send_only,
    logger: console,
  };
  if (!dial) return sdk.Agent.fromEnv(settings);
  const hub = new sdk.Endpoint(env.LANYARD_URL, {
    caFile: env.LANYARD_CA_FILE,
    allowPlaintext: "LANYARD_ALLOW_PLAINTEXT" in env,
    timeoutMs: dial.timeout_ms,
    resolver: () => {
      const listed = JSON.parse(readFileSync(dial.hosts, "utf8"));
      return listed.length
        ? listed.map(([address, port]) => ({ address, port }))
        : new Promise(() => {});
    },
  });
  return new sdk.Agent(hub, new sdk.Credential(env.LANYARD_TOKEN, env.LANYARD_SECRET), settings);
}

function addCommands(agent) {
  const hold = async (context, obeys) => {
    const released = new Promise((release) => held.set(context.id, { context, release }));
    report({ began: context.id });
    const stopped = once(context.signal, "abort").then(() => "stopped");
    const outcome = await (obeys ? Promise.race([released, stopped]) : released);
    if (outcome === "stopped") context.stderr.write("cleaned up");
    report({ ended: context.id });
    if (outcome === "stopped") throw context.signal.reason;
    return "released";
  };
  const schema = z.object({ a: z.int(), b: z.int() });
  return agent
    .command(
      "add",
      { description: "Adds two numbers.", schema, readOnly: true },
      ({ a, b }) => a + b,
    )
    .command("echo", ({ value }) => value)
    .command("native", () => NATIVE)
    .command("huge", () => "x".repeat(2 << 20))
    .command("fail", () => Promise.reject(new sdk.CommandError("half done", [1])))
    .command("crash", () => {
      throw new Error("a bug");
    })
    .command("announce", async (_, { id }) => void (await agent.emit("announced", id)))
    .command("hold", (_, context) => hold(context, true))
    .command("stubborn", (_, context) => hold(context, false));
}

async function reportStates(agent) {
  for await (const { name, why = {} } of agent.states()) {
    report({
      state: name,
      id: agent.id,
      stage: why.stage,
      reason: why.reason,
      message: why.message,
    });
  }
}

const asAgent = (agent) => ({
  async emit({ n, name, items }) {
    for (const item of items) receipts.set(n, await agent.emit(name, item));
  },
  try_emit: ({ n, name, data }) => void receipts.set(n, agent.tryEmit(name, data)),
  emit_native: ({ n }) => void receipts.set(n, agent.tryEmit("native", NATIVE)),
  acknowledged: ({ of }) => receipts.get(of).acknowledged(),
  flush: () => agent.flush(),
  stats: () => ["pending", "acknowledged", "refused", "dropped"].map((key) => agent.stats[key]),
  shutdown: ({ grace_ms }) => agent.shutdown({ graceMs: grace_ms }),
  write({ id, items }) {
    for (const [stream, digits] of items) held.get(id).context[stream].write(bytes(digits));
  },
  progress({ id, items }) {
    for (const [done, total, message] of items) {
      held
        .get(id)
        .context.progress({ done: done ?? undefined, total: total ?? undefined, message });
    }
  },
  release: ({ id }) => held.get(id).release(),
});

const shown = (value) => (isDeepStrictEqual(value, NATIVE) ? "native" : value);
const ending = ({ id, state, result }) => ({ id, state, result: shown(result) });

const asClient = (client) => ({
  async mint({ name, options }) {
    const { id, credential } = await client.mint(name, options);
    return { id, token: credential.token, hmac_secret: credential.secret };
  },
  revoke: ({ agent }) => client.revoke(agent),
  async call({ agent, name, args, options }) {
    return ending(
      await client.call(agent, name, args === "native" ? { value: NATIVE } : args, options),
    );
  },
  cancel: async ({ id }) => ending(await client.cancel(id)),
  async output({ n, id }) {
    for await (const { stream, text } of client.output(id)) report({ of: n, item: [stream, text] });
  },
  async batch({ n, name, args, options }) {
    const [id, endings] = [await client.sendBatch(name, args, options), []];
    for await (const { state, counts } of client.followBatch(id)) {
      report({ of: n, item: [state, counts.succeeded] });
    }
    for await (const command of client.outcomes(id)) endings.push(ending(command));
    return endings;
  },
  async events({ n, options }) {
    for await (const { cursor, data } of client.events(options)) {
      report({ of: n, item: [cursor, shown(data)] });
    }
  },
});

async function start(options) {
  if (options.client) return asClient(sdk.Client.fromEnv({ retryForMs: options.retry_for_ms }));
  const agent = addCommands(await makeAgent(options)).start();
  void reportStates(agent);
  return asAgent(agent);
}

async function obey(orders, order) {
  try {
    report({ n: order.n, ok: (await orders[order.do](order)) ?? null });
  } catch (error) {
    if (!(error instanceof sdk.LanyardError)) throw error;
    report({ n: order.n, error: ERRORS[error.name] ?? error.code, message: error.message });
  }
}

const options = JSON.parse(process.argv[2]);
if (options.vectors) {
  runVectors(options.vectors);
} else {
  const orders = await start(options).catch((error) => {
    report({ failed: error.message });
    process.exit(2);
  });
  for await (const line of createInterface({ input: process.stdin }))
    void obey(orders, JSON.parse(line));
  process.exit();
}
