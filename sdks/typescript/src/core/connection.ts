// One connection, from the hub's challenge to its end.

import { RefusedError, type Stage, UnreachableError, type Verdict } from "../errors.js";
import { Body, Close, Direction, KINDS, type Kind, Violation } from "./frames.js";
import { derive, malformed, payloadLimit } from "./frames.js";
import { type Process, nextHello } from "./process.js";
import { Sender } from "./sender.js";
import { printable } from "./text.js";

const VERDICTS: Record<number, Verdict> = {
  [Close.revoked]: "revoked",
  [Close.expired]: "expired",
  [Close.frozen]: "retry_slowly",
  [Close.replaced]: "retry_slowly",
};
const COPIED = "this process was copied, or reverted to a snapshot";
/** How long the hub has to answer the ping that follows a sleep. */
const PROBE_TIMEOUT_MS = 5000;

/** Its methods throw an `UnreachableError` when it has ended. `sender` may then hold a `bye`. */
export class Connection {
  /** The hub's id for this agent, from `welcome` on. */
  agent: string | undefined;
  /** The salt of a new credential that the hub offers. */
  offer: Uint8Array | undefined;
  /** For the caller to take out. */
  readonly warnings: string[] = [];
  readonly sender: Sender;
  readonly #process: Process;
  readonly #secret: string;
  #incoming: Direction;
  #challenged = false;
  #heartbeatMs = Infinity;
  #heardAt = 0;
  #sentAt = 0;
  #pingedAt = 0;
  #probeEnds = Infinity;

  constructor(process: Process, secret: string) {
    this.sender = new Sender(process);
    this.#process = process;
    this.#secret = secret;
    this.#incoming = new Direction(derive(secret, new Uint8Array(), "challenge"), 0);
  }

  get stage(): Stage {
    return this.agent === undefined ? "secret" : "connection";
  }

  receive(frame: Buffer, now: number): void {
    try {
      const { kind: number, body } = this.#incoming.open(frame);
      const kind = KINDS[number - 1];
      [this.#heardAt, this.#probeEnds] = [now, Infinity];
      if (this.agent !== undefined) {
        if (kind) this.#act(kind, new Body(kind, body), now);
      } else if (kind === "challenge" && !this.#challenged) {
        this.#answer(new Body(kind, body));
      } else if (kind === "welcome" && this.#challenged) {
        this.#welcome(new Body(kind, body), now);
      } else if (kind === "bye" && this.#challenged) {
        throw this.#farewell(new Body(kind, body));
      } else {
        throw malformed("a frame before `welcome`");
      }
    } catch (error) {
      throw error instanceof Violation ? this.#refuse(error) : error;
    }
  }

  /** Adds what is due to `sender.frames`, if the socket has room. */
  poll(now: number, hasRoom: boolean): void {
    if (this.agent === undefined) return;
    if (now >= this.#silenceEnds()) {
      const seconds = (this.#heartbeatMs * 2.5) / 1000;
      throw new UnreachableError("connection", `nothing was heard from the hub for ${seconds}s`);
    }
    if (now >= this.#probeEnds) {
      throw new UnreachableError("connection", "it did not survive this machine's sleep");
    }
    if (now >= this.#pingAt()) this.#ping(now);
    if (hasRoom) this.sender.sendWaiting(now);
    if (this.sender.frames.length) this.#sentAt = now;
  }

  /** When to call `poll`, if nothing happens before. */
  deadline(hasRoom: boolean): number {
    if (this.agent === undefined) return Infinity;
    const sending = hasRoom ? this.sender.deadline() : Infinity;
    return Math.min(this.#silenceEnds(), this.#probeEnds, this.#pingAt(), sending);
  }

  /** After a sleep, the socket may lead nowhere. */
  probe(now: number): void {
    this.#ping(now);
    this.#probeEnds = now + PROBE_TIMEOUT_MS;
  }

  #ping(now: number): void {
    this.sender.owed.add("ping");
    this.#pingedAt = now;
  }

  #pingAt(): number {
    return Math.max(Math.min(this.#sentAt, this.#heardAt), this.#pingedAt) + this.#heartbeatMs;
  }

  #silenceEnds(): number {
    return this.#heardAt + this.#heartbeatMs * 2.5;
  }

  #answer(challenge: Body): void {
    const [theirs, ours] = [challenge.binary("random", 32), this.#process.random(32)];
    const both = Buffer.concat([theirs, ours]);
    this.#challenged = true;
    this.#incoming = new Direction(derive(this.#secret, both, "hub"), 1);
    this.sender.hello(
      nextHello(this.#process, ours),
      derive(this.#secret, theirs, "hello"),
      derive(this.#secret, both, "agent"),
    );
  }

  #welcome(welcome: Body, now: number): void {
    const { outbox, catalog, random } = this.#process;
    const agent = printable(welcome.text("agent"));
    const maxPayload = payloadLimit(welcome.uint("max_frame_bytes"));
    this.#heartbeatMs = Math.max(welcome.uint("heartbeat_ms"), 10);
    const check = welcome.has("check") ? welcome.uint("check") : undefined;
    if (welcome.has("through") && !outbox.hasMade(welcome.uint("through"), check)) {
      // The events keep their numbers, and so their receipts.
      outbox.stream = random(16);
      this.sender.bye(Close.normal, "its events need a new stream");
      throw new UnreachableError("connection", `${COPIED}; its events go on in a new stream`);
    }
    const additions = welcome.list("additions");
    this.sender.begin(maxPayload, additions.includes("slots"), additions.includes("output"));
    if (catalog && welcome.flag("send_catalog")) {
      if (catalog.length <= maxPayload) this.sender.send("catalog", { commands: catalog });
      else this.warnings.push("the catalogue is not sent: it does not fit the hub's frames");
    }
    [this.agent, this.#sentAt] = [agent, now];
  }

  #act(kind: Kind, body: Body, now: number): void {
    const { outbox, ledger, sendOnly } = this.#process;
    switch (kind) {
      case "ack":
        if (body.binary("stream", 16).equals(outbox.stream)) {
          outbox.acknowledge(body.uint("through"));
        }
        break;
      case "refused": {
        const why = new RefusedError(printable(body.text("code")), printable(body.text("reason")));
        const [first, last] = [body.uint("first"), body.uint("last")];
        if (!body.binary("stream", 16).equals(outbox.stream)) break;
        outbox.refuse(first, last, why);
        this.warnings.push(`${last - first + 1} of this agent's events were ${why.message}`);
        break;
      }
      case "command": {
        const [id, name, timeoutMs] = [body.text("id"), body.text("name"), body.uint("timeout_ms")];
        const command = {
          id,
          name,
          args: body.binary("args"),
          timeoutMs,
          deadline: now + timeoutMs,
        };
        ledger.admit(command, this.sender.knowsSlots, now);
        break;
      }
      case "cancel":
        ledger.cancel(body.text("id"), now);
        break;
      case "result_ack":
        ledger.acknowledge(body.text("id"));
        break;
      case "output_ack":
        ledger.outputs.acknowledge(body.text("id"), body.uint("through"));
        break;
      case "drain":
        ledger.expectsMore = false;
        break;
      case "rotate":
        if (!sendOnly) this.offer = body.binary("salt", 32);
        break;
      case "ping":
        this.sender.owed.add("pong");
        break;
      case "pong":
        break;
      case "bye":
        throw this.#farewell(body);
      default:
        throw malformed(`an unexpected \`${kind}\``);
    }
  }

  #farewell(bye: Body): UnreachableError {
    const [code, reason] = [bye.uint("code"), printable(bye.text("reason"))];
    if (code === Close.copy) {
      this.#process.instance = this.#process.random(16);
      return new UnreachableError(this.stage, `${COPIED}; it goes on as a new one`);
    }
    const waitMs = bye.has("retry_ms") ? bye.uint("retry_ms") : 0;
    const message = `the hub closed it (${code}): ${reason}`;
    return new UnreachableError("connection", message, VERDICTS[code], waitMs);
  }

  #refuse({ code, message }: Violation): UnreachableError {
    if (!this.#challenged && code === Close.badSignature) {
      const advice = "check that LANYARD_SECRET is the one that was issued with this token";
      const problem = `the hub's challenge does not verify; ${advice}`;
      return new UnreachableError("secret", problem, "rejected");
    }
    this.sender.bye(code, message);
    return new UnreachableError(this.stage, `a frame from the hub was refused: ${message}`);
  }
}
