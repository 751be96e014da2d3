// The benchmark's load from Node: `load.js IN_FLIGHT WARM_UP SECONDS [NATS_URL NATS_TOKEN]`.

import { setTimeout as sleep } from "node:timers/promises";

import { jetstream } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { Agent } from "lanyard-sdk";

const [inFlight, warmUp, seconds, servers, token] = process.argv.slice(2);

async function toHub() {
  const agent = Agent.fromEnv();
  await agent.connect();
  return async (text) => (await agent.emit("tick", text)).acknowledged();
}

async function toJetStream() {
  const stream = jetstream(await connect({ servers, token }));
  return (text) => stream.publish("events.tick", `  ${text}`);
}

const send = await (servers ? toJetStream() : toHub());
let [next, acknowledged, isOver] = [0, 0, false];
const senders = Array.from({ length: Number(inFlight) }, async () => {
  for (; !isOver; acknowledged++) await send(String(next++).padStart(126, "0"));
});
await sleep(warmUp * 1000);
const [before, start, cpu] = [acknowledged, performance.now(), process.cpuUsage()];
await sleep(seconds * 1000);
const [count, { user, system }] = [acknowledged - before, process.cpuUsage(cpu)];
const rate = (count * 1000) / (performance.now() - start);
isOver = true;
await Promise.all(senders);
console.log(JSON.stringify({ rate, cpu_us: (user + system) / count, all: acknowledged }));
process.exit();
