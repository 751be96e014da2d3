// What an agent asks of the place that keeps its credential.

import type { Credential } from "../core/credential.js";

/** One credential, and in the middle of a rotation also the one before it. */
export interface Credentials {
  readonly current: Credential;
  readonly fallback?: Credential;
}

/** Where an agent gets its credential, before every dial. */
export interface CredentialProvider {
  /** Until it has given one, an error stops the agent. Later the agent dials with the last. */
  load(): Credentials | Promise<Credentials>;

  /**
   * Replaces what `load` gives, all or nothing, and resolves once that is on disk. Without it, or
   * on an error, the agent declines live rotation.
   */
  save?(credentials: Credentials): void | Promise<void>;
}
