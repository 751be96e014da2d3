// The TypeScript SDK's agent in the fault test: `fault-agent.js HISTORY LIFE`. It does what
// tests/e2e/faults/agent.rs does, without a spool or snapshots.

import { createHash, randomInt } from "node:crypto";
import { openSync, writeSync } from "node:fs";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

import { Agent, CommandError, StoppedError } from "lanyard-sdk";

const [history, life] = [openSync(process.argv[2], "a"), Number(process.argv[3])];
const record = (kind, fields) =>
  writeSync(history, `\n${JSON.stringify({ [kind]: { life, ...fields } })}`);
const filler = (number) => `${number.toString(16)}.`.repeat(number % 2003 ? 1 : 8000);

async function work(job, { id, signal, stdout, stderr }) {
  const ofId = 2 ** 48 + createHash("sha256").update(id).digest().readUIntBE(0, 6);
  const number = job.failing_eighths === null ? job.number : ofId;
  record("began", { job: number, intact: job.filler === filler(job.number) });
  const steps = Math.max(job.lines, 1);
  for (let index = 0; index < steps; index++) {
    await sleep(Math.floor(job.takes_ms / steps), undefined, { signal });
    if (!job.lines) break;
    record("writing", { job: number, lines: index + 1 });
    const text = `${number.toString(16)}:${index} `;
    const times = number % 29 === 0 && index === 1 ? Math.floor((150 << 10) / text.length) : 1;
    ((number + index) % 3 ? stdout : stderr).write(`${text.repeat(times)}\n`);
  }
  const ok = job.succeeds && number % 8 >= (job.failing_eighths ?? 0);
  record("finishing", { job: number, ok });
  if (!ok) throw new CommandError("as asked", [life, number]);
  return [life, number];
}

const agent = Agent.fromEnv({ backoffMs: [20, 300], maxConcurrentCommands: 4 })
  .command("work", work)
  .start();
let [left, graceMs, lastReceipt] = [0];

function unlessStopped(error) {
  if (!(error instanceof StoppedError)) throw error;
}

async function emit() {
  for (let emitted = 0; graceMs === undefined; await sleep(left ? randomInt(30) : 100)) {
    const count = Math.min(left, randomInt(1, 101));
    const through = emitted + (count || 1);
    left -= count;
    record("emitting", { through });
    let receipt;
    while (emitted < through) {
      receipt = await agent.emit(++emitted % 97 ? "usual" : "rare", [
        life,
        emitted,
        filler(emitted),
      ]);
    }
    lastReceipt = receipt
      .acknowledged()
      .then(() => record("acknowledged", { through }), unlessStopped);
  }
}

async function followStates() {
  for await (const { name } of agent.states()) {
    if (name !== "stopped") record(name === "online" ? "online" : "offline");
  }
}

createInterface({ input: process.stdin })
  .on("line", (line) => {
    const { Emit = 0, Stop } = JSON.parse(line);
    left += Emit;
    graceMs ??= Stop;
  })
  .on("close", () => (graceMs ??= 0));

const states = followStates();
await emit().catch(unlessStopped);
const delivery = await agent.shutdown({ graceMs: graceMs ?? 0 }).then(
  () => "flushed",
  () => "unflushed",
);
await Promise.all([states, lastReceipt]);
const { reason } = await agent.stopped();
const why = reason === "shut_down" ? delivery : reason;
record("stopped", { why });
writeSync(1, `${JSON.stringify(why)}\n`);
process.exit();
