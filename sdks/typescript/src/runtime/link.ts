// Joins a connection of the core to its WebSocket.

import { Connection } from "../core/connection.js";
import type { Credential } from "../core/credential.js";
import { Close } from "../core/frames.js";
import type { Process } from "../core/process.js";
import { printable } from "../core/text.js";
import type { WebSocket } from "../dial/websocket.js";
import { UnreachableError, messageOf } from "../errors.js";
import type { Shared } from "./shared.js";
import { INTERVAL_MS, Wakeup } from "./wakeup.js";

const CLOSE_TIMEOUT_MS = 1000;

/** Whatever goes wrong costs one connection, and never the host's process. */
export function asFailure(error: unknown): UnreachableError {
  if (error instanceof UnreachableError) return error;
  return new UnreachableError("connection", printable(messageOf(error)));
}

export class Link {
  readonly connection: Connection;
  failure: UnreachableError | undefined;
  readonly #shared: Shared;
  readonly #socket: WebSocket;
  readonly #wakeup = new Wakeup();

  constructor(
    shared: Shared,
    process: Process,
    socket: WebSocket,
    readonly credential: Credential,
  ) {
    this.connection = new Connection(process, credential.secret);
    this.#shared = shared;
    this.#socket = socket;
    socket.stream.onChange = () => shared.step();
  }

  /** Reads what has come and writes what is due. Says when to call it again at the latest. */
  pump(now: number): number {
    const [connection, socket] = [this.connection, this.#socket];
    const frames = socket.receive();
    if (this.failure) return Infinity;
    try {
      for (const frame of frames) connection.receive(frame, now);
      socket.checkOpen(connection.stage);
      if (connection.agent && this.#wakeup.hasSlept()) connection.probe(now);
      do connection.poll(now, socket.stream.hasRoom);
      while (this.#flush());
      return Math.min(connection.deadline(socket.stream.hasRoom), now + INTERVAL_MS);
    } catch (error) {
      this.failure = asFailure(error);
      return Infinity;
    } finally {
      connection.warnings.splice(0).forEach(this.#shared.warn);
    }
  }

  /** Says goodbye, unless the hub has gone, and waits for the hub to close its side too. */
  async close(reason: string): Promise<void> {
    const { stream } = this.#socket;
    const { sender, agent } = this.connection;
    if (!this.failure && agent) sender.bye(Close.normal, reason);
    this.failure ??= new UnreachableError("connection", reason);
    const hasSaidBye = this.#flush();
    this.#socket.beginClose(sender.closeCode);
    if (hasSaidBye) await this.#shared.until(() => stream.ending, undefined, CLOSE_TIMEOUT_MS);
    stream.close();
  }

  #flush(): boolean {
    const frames = this.connection.sender.frames.splice(0);
    this.#socket.send(frames);
    return frames.length > 0;
  }
}
