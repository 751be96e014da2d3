// A socket's bytes, with or without TLS.

import { once } from "node:events";
import type { Socket } from "node:net";
import { type ConnectionOptions, connect } from "node:tls";

import { messageOf } from "../errors.js";

/** No more is read while this much is waiting. */
const BUFFER_BYTES = 64 << 10;

export class Stream {
  socket: Socket;
  /** Why nothing more will arrive. */
  ending: string | undefined;
  /** Called whenever there is something to read, room to write, or an end. */
  onChange: () => void = () => undefined;
  #buffer: Buffer = Buffer.alloc(0);

  constructor(socket: Socket) {
    this.socket = this.#adopt(socket);
  }

  get hasRoom(): boolean {
    return !this.socket.writableNeedDrain;
  }

  get isIdle(): boolean {
    return !this.#buffer.length && !this.ending;
  }

  async secure(options: ConnectionOptions): Promise<void> {
    this.socket.removeAllListeners("data");
    // What came before the handshake is not the server's word.
    this.take();
    const secured = connect({ ...options, socket: this.socket });
    this.socket = this.#adopt(secured);
    await once(secured, "secureConnect");
  }

  write(...chunks: Uint8Array[]): void {
    if (!this.ending && chunks.length) this.socket.write(Buffer.concat(chunks));
  }

  /** What has arrived. */
  take(most = Infinity): Buffer {
    const data = this.#buffer.subarray(0, most);
    this.#buffer = this.#buffer.subarray(data.length);
    if (this.#buffer.length <= BUFFER_BYTES && this.socket.isPaused()) this.socket.resume();
    return data;
  }

  /** Empty at the end. */
  async read(most: number): Promise<Buffer> {
    while (this.isIdle) await this.#more();
    return this.take(most);
  }

  async readLine(): Promise<string> {
    while (!this.#buffer.includes("\n")) {
      if (this.ending) throw new Error(this.ending);
      if (this.#buffer.length > BUFFER_BYTES) throw new Error("a line is over 64 KiB");
      await this.#more();
    }
    const line = this.take(this.#buffer.indexOf("\n") + 1);
    return line.toString("latin1").trimEnd();
  }

  close(): void {
    this.socket.destroy();
  }

  #more(): Promise<void> {
    return new Promise((resolve) => (this.onChange = resolve));
  }

  #adopt(socket: Socket): Socket {
    const end = (ending: string) => {
      this.ending ??= ending;
      this.onChange();
    };
    socket.on("data", (data: Buffer) => {
      this.#buffer = this.#buffer.length ? Buffer.concat([this.#buffer, data]) : data;
      this.onChange();
      if (this.#buffer.length > BUFFER_BYTES) socket.pause();
    });
    socket.on("drain", () => this.onChange());
    socket.on("error", (error) => end(`lost: ${messageOf(error)}`));
    for (const event of ["end", "close"]) socket.on(event, () => end("closed by the other end"));
    return socket;
  }
}
