// Dials, stays until the connection ends, and decides whether, when and how to dial again.

import type { Backoff } from "../core/backoff.js";
import type { Credential } from "../core/credential.js";
import type { Process } from "../core/process.js";
import { printable } from "../core/text.js";
import type { Keyring } from "../credentials/keyring.js";
import type { Credentials } from "../credentials/provider.js";
import type { Dialer } from "../dial/dialer.js";
import { WebSocket } from "../dial/websocket.js";
import { type Stopped, type UnreachableError, messageOf } from "../errors.js";
import { chance, limited } from "../waiting.js";
import { Link, asFailure } from "./link.js";
import type { Shared } from "./shared.js";
import { INTERVAL_MS, Wakeup } from "./wakeup.js";

export interface Parts {
  readonly shared: Shared;
  readonly process: Process;
  readonly dialer: Dialer;
  readonly keyring: Keyring;
  readonly backoff: Backoff;
}

export class Reconnector {
  link: Link | undefined;
  readonly #parts: Parts;
  readonly #signal: AbortSignal;

  constructor(parts: Parts, signal: AbortSignal) {
    this.#parts = parts;
    this.#signal = signal;
  }

  /** Resolves when no further attempt could succeed, and rejects when the signal is aborted. */
  async stayConnected(): Promise<Stopped> {
    const { shared, process, keyring } = this.#parts;
    for (;;) {
      const credentials = await limited(keyring.load(), this.#signal);
      try {
        await this.#serve(await this.#connect(credentials));
        shared.setState({ name: "connecting" });
      } catch (error) {
        this.#signal.throwIfAborted();
        const failure = asFailure(error);
        process.ledger.expectsMore = false;
        await this.disconnect();
        const stopped = await limited(this.#judge(failure), this.#signal);
        if (stopped) return stopped;
        await this.#backOff(failure);
      }
    }
  }

  async disconnect(reason = ""): Promise<void> {
    const { link } = this;
    this.link = undefined;
    await link?.close(reason);
  }

  async #connect({ current, fallback }: Credentials): Promise<Link> {
    try {
      return await this.#attempt(current);
    } catch (error) {
      if (!fallback || !blamesCredential(asFailure(error))) throw error;
      await this.disconnect();
      return this.#attempt(fallback);
    }
  }

  async #attempt(credential: Credential): Promise<Link> {
    const { shared, process, dialer } = this.#parts;
    const socket = await WebSocket.open(dialer, credential.token, this.#signal);
    const link = (this.link = new Link(shared, process, socket, credential));
    shared.step();
    const answered = shared.until(() => link.connection.agent ?? link.failure);
    await dialer.within("secret", answered, this.#signal);
    if (link.failure && !link.connection.agent) throw link.failure;
    return link;
  }

  /** Resolves to dial again at once, and otherwise rejects with the connection's failure. */
  async #serve(link: Link): Promise<void> {
    const { shared, process, keyring, backoff } = this.#parts;
    const [{ connection, credential }, since] = [link, performance.now()];
    shared.agentId = connection.agent;
    // The file is the main connection's to write: that may be in the middle of a rotation.
    if (!process.sendOnly) await limited(keyring.confirm(credential), this.#signal);
    shared.setState({ name: "online" });
    while (!link.failure) {
      await shared.until(() => link.failure ?? connection.offer, this.#signal);
      const salt = connection.offer;
      connection.offer = undefined;
      if (salt && (await limited(this.#accept(link, salt), this.#signal))) {
        backoff.connectionLasted(performance.now() - since);
        return this.disconnect("rotating the credential");
      }
    }
    backoff.connectionLasted(performance.now() - since);
    // The fallback's end says nothing of the current credential, which may work by now.
    const isFallback = !credential.equals(keyring.credentials?.current);
    if (isFallback && link.failure.verdict === "expired") link.failure.verdict = "retry";
    throw link.failure;
  }

  async #accept(link: Link, salt: Uint8Array): Promise<boolean> {
    const { shared, keyring } = this.#parts;
    try {
      await keyring.accept(link.credential, salt);
      return true;
    } catch (error) {
      const reason = printable(messageOf(error));
      shared.warn(`declining a new credential: ${reason}`);
      link.connection.sender.send("rotate_declined", { reason });
      shared.wake();
      return false;
    }
  }

  async #judge(failure: UnreachableError): Promise<Stopped | undefined> {
    const { shared, keyring } = this.#parts;
    if (failure.verdict === "revoked") {
      return { reason: "revoked", message: "this agent has been revoked" };
    }
    const reloaded = blamesCredential(failure) && (await keyring.reload());
    if (reloaded === "changed") failure.verdict = "retry";
    if (reloaded !== "same") return undefined;
    if (failure.verdict === "expired") {
      const problem = "this agent's credential has expired or been rotated out";
      return { reason: "expired", message: `${problem}; give it a new one` };
    }
    return shared.agentId ? undefined : { reason: "rejected", message: failure.message };
  }

  /** Waits, but not past a sleep of the machine: its network may be another one now. */
  async #backOff(failure: UnreachableError): Promise<void> {
    const { shared, process, backoff } = this.#parts;
    const [waitMs, wakeup] = [backoff.after(failure, chance()), new Wakeup()];
    const why = `${failure.stage}: ${failure.message}`;
    shared.warn(`offline, trying again in ${(waitMs / 1000).toFixed(1)}s: ${why}`);
    shared.setState({ name: "offline", why: failure });
    // A shutdown gets one attempt at once, if the hub would mind no more than any other.
    const mayHurry =
      !process.ledger.draining && failure.verdict === "retry" && !failure.retryAfterMs;
    const [hurries, end] = [() => mayHurry && process.ledger.draining, performance.now() + waitMs];
    while (performance.now() < end && !wakeup.hasSlept() && !hurries()) {
      await shared.until(hurries, this.#signal, Math.min(end - performance.now(), INTERVAL_MS));
    }
  }
}

function blamesCredential({ verdict }: UnreachableError): boolean {
  return verdict === "rejected" || verdict === "expired";
}
