// What one process of an agent keeps from one connection to the next.

import { createHash } from "node:crypto";

import type { Fields } from "./frames.js";
import type { Ledger } from "./ledger.js";
import type { Outbox } from "./outbox.js";

export interface Process {
  /** Gives so many bytes from a cryptographic generator. */
  readonly random: (length: number) => Uint8Array;
  readonly info: Readonly<Record<string, string>>;
  readonly outbox: Outbox;
  readonly ledger: Ledger;
  readonly sendOnly: boolean;
  readonly catalog: Uint8Array | undefined;
  instance: Uint8Array;
  dials: number;
}

export function nextHello(process: Process, random: Uint8Array): Fields {
  const { ledger, catalog } = process;
  const hello = {
    random,
    instance: process.instance,
    info: process.info,
    send_only: process.sendOnly,
    additions: ["slots", "copies", "output", "catalog"],
    dial: ++process.dials,
    stream: process.outbox.stream,
  };
  if (process.sendOnly) return hello;
  return {
    ...hello,
    slots: ledger.slots(),
    commands: [...ledger.running.keys(), ...ledger.reports.keys()],
    catalog: catalog && createHash("sha256").update(catalog).digest(),
  };
}
