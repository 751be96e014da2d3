import type { Abortable } from "./options.js";

/** Tells what became of one event. Ignoring it changes nothing for the event. */
export interface Receipt {
  /**
   * Resolves once the hub has the event on disk. Rejects with a `RefusedError` if it never will,
   * and with a `DroppedError` or a `StoppedError` if the agent gave up before it knew.
   */
  acknowledged(options?: Abortable): Promise<void>;
}
