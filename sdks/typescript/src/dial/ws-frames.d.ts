// The package `ws`, under another name because Bun replaces `ws` with a stand-in that lacks these.
declare module "ws-frames" {
  import { Writable } from "node:stream";

  /** Emits `message`, `ping`, `conclude` and `error`. */
  export class Receiver extends Writable {
    constructor(options: { maxPayload: number });
  }

  export const Sender: {
    frame(
      data: Buffer,
      options: { fin: boolean; opcode: number; mask: true; readOnly: false },
    ): Buffer[];
  };
}
