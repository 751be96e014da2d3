import type { RefusedError, Stopped, UnreachableError } from "./errors.js";

/** Where an agent stands. While it is offline it keeps trying. */
export type State =
  | { readonly name: "connecting" | "online" }
  | { readonly name: "offline"; readonly why: UnreachableError }
  | { readonly name: "stopped"; readonly why: Stopped };

/** What has become of this process's events. */
export interface Stats {
  readonly pending: number;
  readonly acknowledged: number;
  readonly refused: number;
  readonly dropped: number;
  readonly lastRefusal: RefusedError | undefined;
}
