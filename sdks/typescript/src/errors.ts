// What can go wrong. No message holds a credential.

/** The steps of a connection, in order. */
export type Stage = "dns" | "tcp" | "proxy" | "tls" | "upgrade" | "token" | "secret" | "connection";

/** What a failure means for the next attempt. */
export type Verdict = "retry" | "retry_slowly" | "rejected" | "expired" | "revoked";

/** Why an agent will not connect again. */
export interface Stopped {
  readonly reason: "revoked" | "expired" | "rejected" | "shut_down";
  readonly message: string;
}

/** The base of the errors that this package throws. */
export class LanyardError extends Error {
  override name = this.constructor.name;
}

/** A setting is missing or unusable. The message names it. */
export class SettingError extends LanyardError {}

/** A connection could not be made, or ended. The message says what to change. */
export class UnreachableError extends LanyardError {
  /** @internal */
  verdict: Verdict;
  /** @internal */
  readonly retryAfterMs: number;

  constructor(
    readonly stage: Stage,
    message: string,
    verdict: Verdict = "retry",
    retryAfterMs = 0,
  ) {
    super(message);
    this.verdict = verdict;
    this.retryAfterMs = retryAfterMs;
  }
}

/** The agent will not connect again. */
export class StoppedError extends LanyardError {
  readonly reason: Stopped["reason"];

  constructor(why: Stopped) {
    super(why.message);
    this.reason = why.reason;
  }
}

/** The event's name is not allowed, or its data cannot be encoded. */
export class InvalidEventError extends LanyardError {}

/** The event would not fit in one frame, or in the buffer. */
export class TooLargeError extends InvalidEventError {}

/** The buffer of unacknowledged events has no room. */
export class BufferFullError extends LanyardError {}

/** The event made room for newer ones before the hub had acknowledged it. */
export class DroppedError extends LanyardError {}

/** The hub turned down an event or a request, and trying again would not change that. */
export class RefusedError extends LanyardError {
  constructor(
    readonly code: string,
    readonly reason: string,
  ) {
    super(`refused (${code}): ${reason}`);
  }
}

/** The agent stopped before the hub had acknowledged everything. */
export class UnflushedError extends LanyardError {
  constructor(
    readonly events: number,
    readonly results: number,
  ) {
    super(`shut down with ${events} events and ${results} results unacknowledged`);
  }
}

/** Throw it in a handler to fail the command with this message, and `data` as its result. */
export class CommandError extends Error {
  override name = "CommandError";

  constructor(
    message: string,
    readonly data?: unknown,
  ) {
    super(message);
  }
}

/** What was thrown, as text. Anything can be thrown. */
export function messageOf(error: unknown): string {
  try {
    return String(error instanceof Error ? error.message || error : error);
  } catch {
    return "something that has no text";
  }
}

/** Such as `ENOENT`. */
export function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | null)?.code);
}
