// What the HTTP API takes and gives. Fields have the API's own names, and docs/api.md explains them.

import type { Credential } from "../core/credential.js";
import type { Abortable } from "../options.js";

/** A new agent. Its credential is shown this once. */
export interface Minted {
  readonly id: string;
  readonly name: string;
  readonly credential: Credential;
}

export interface StoredEvent {
  /** Pass it as `after` to go on from here. */
  readonly cursor: string;
  readonly agent_id: string;
  readonly agent_name: string | null;
  readonly name: string;
  /** With its dates, bytes and 64-bit integers. */
  readonly data: unknown;
  /** By the agent's clock, and by the hub's; both in RFC 3339. */
  readonly time: string;
  readonly received_at: string;
}

export type CommandState =
  "held" | "queued" | "sent" | "succeeded" | "failed" | "expired" | "cancelled" | "interrupted";

export interface Command {
  readonly id: string;
  readonly agent_id: string;
  readonly agent_name: string | null;
  readonly batch: string | null;
  readonly name: string;
  readonly state: CommandState;
  /** With its dates, bytes and 64-bit integers. */
  readonly result: unknown;
  readonly error: string | null;
  readonly attempts: number;
  readonly progress: { done: number | null; total: number | null; message: string | null } | null;
}

/** A piece of a command's output. It may hold control characters. */
export interface Output {
  readonly stream: "stdout" | "stderr";
  readonly text: string;
  /** How much is missing just before it. */
  readonly skipped_bytes: number;
  readonly attempt: number;
}

export interface Batch {
  readonly id: string;
  readonly name: string;
  readonly state: "running" | "paused" | "halted" | "cancelled" | "finished";
  readonly reason: string | null;
  readonly total: number;
  readonly counts: Readonly<Record<CommandState, number>>;
  readonly version: number;
}

export interface MintOptions extends Abortable {
  labels?: Readonly<Record<string, string>>;
  expires_at?: Date;
}

export interface SendOptions extends Abortable {
  ttl_seconds?: number;
  timeout_seconds?: number;
  retry?: boolean;
  metadata?: Readonly<Record<string, unknown>>;
  /** Random by default, which makes the client's own retries safe. Give one to make yours safe. */
  idempotency_key?: string;
}

export interface BatchOptions extends SendOptions {
  selector?: string;
  agents?: readonly string[];
  online?: boolean;
  any?: boolean;
  /** `at_once` is a number, or a percentage such as `"25%"`. */
  rollout?: { canary?: number; at_once?: number | string; max_failures?: number };
}

export interface EventsOptions extends Abortable {
  /** A cursor. */
  after?: string;
  agent?: string;
  /** It may end in `*`. */
  name?: string;
  /** Without `after`: starts so many events before the end, and not at the oldest. */
  tail?: number;
}
