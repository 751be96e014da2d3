// Resolving a name afresh, and racing its addresses.

import { lookup } from "node:dns/promises";
import { type Socket, connect, isIP } from "node:net";

import { printable } from "../core/text.js";
import { UnreachableError, codeOf, messageOf } from "../errors.js";
import { type Url, hostAndPort, isLoopbackAddress } from "../settings/url.js";
import { LONGEST_TIMER_MS, limited } from "../waiting.js";
import type { Address, Resolver } from "./resolver.js";
import { Stream } from "./stream.js";

/** The head start of each address over the next (RFC 8305). */
const STAGGER_MS = 250;

export const systemResolver: Resolver = async (host, port) =>
  (await lookup(host, { all: true })).map(({ address }) => ({ address, port }));

export async function resolve(
  { host, port }: Url,
  setting: string,
  resolver: Resolver,
  loopbackOnly: boolean,
): Promise<Address[]> {
  if (isIP(host)) return [{ address: host, port }];
  try {
    const isUsable = loopbackOnly ? isLoopbackAddress : isIP;
    const found = (await resolver(host, port)).filter(({ address }) => isUsable(address));
    const [first] = found;
    if (!first) throw new Error("it has no usable address");
    // The families take turns, so that a broken one costs one head start.
    const preferred = found.filter(({ address }) => isIP(address) === isIP(first.address));
    const others = found.filter((address) => !preferred.includes(address));
    return found.flatMap((_, turn) => [preferred[turn] ?? [], others[turn] ?? []].flat());
  } catch (error) {
    const problem = printable(messageOf(error));
    throw new UnreachableError("dns", `cannot resolve ${host}: ${problem}; check ${setting}`);
  }
}

/** Node's own race gives each address only 250 ms, which a slow network never meets. */
export async function race(
  addresses: Address[],
  timeoutMs: number,
  setting: string,
  signal: AbortSignal | undefined,
): Promise<Stream> {
  const [waiting, sockets, problems] = [[...addresses], new Set<Socket>(), [] as string[]];
  let stagger: NodeJS.Timeout | undefined;
  const winner = new Promise<Socket>((resolve, reject) => {
    const next = () => {
      clearTimeout(stagger);
      const target = waiting.shift();
      if (!target) {
        const advice = `check ${setting}, that the server is running, and any firewall`;
        const message = `cannot connect to ${problems.join(", ")}; ${advice}`;
        if (!sockets.size) reject(new UnreachableError("tcp", message));
        return;
      }
      const timeout = Math.min(timeoutMs, LONGEST_TIMER_MS);
      const socket = connect({ host: target.address, port: target.port, noDelay: true, timeout });
      const fail = (problem: string) => {
        if (!sockets.delete(socket)) return;
        problems.push(`${hostAndPort(target.address, target.port)}: ${problem}`);
        socket.destroy();
        next();
      };
      sockets.add(socket);
      socket.on("connect", () => resolve(socket.setTimeout(0)));
      socket.on("timeout", () => fail("timed out"));
      socket.on("error", (error) => fail(codeOf(error)));
      stagger = setTimeout(next, STAGGER_MS);
    };
    next();
  });
  try {
    const socket = await limited(winner, signal);
    sockets.delete(socket);
    return new Stream(socket);
  } finally {
    clearTimeout(stagger);
    for (const socket of sockets) socket.destroy();
    sockets.clear();
  }
}
