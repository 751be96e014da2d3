// Which credential to dial with, and the agent's half of a live rotation.
//
// The new credential is saved beside the old one before the hub sees it, and the old one is removed
// only after the hub has welcomed the new one. At every moment, the provider holds one that works.

import { type Credential, rotated } from "../core/credential.js";
import { printable } from "../core/text.js";
import { SettingError, messageOf } from "../errors.js";
import { limited } from "../waiting.js";
import type { CredentialProvider, Credentials } from "./provider.js";

const silent = () => new SettingError("the credential provider gave no answer in 30 seconds");

export class Keyring {
  /** As last loaded or saved. */
  credentials: Credentials | undefined;
  readonly #provider: CredentialProvider;
  readonly #warn: (message: string) => void;
  #isBusy = false;

  constructor(provider: CredentialProvider, warn: (message: string) => void) {
    this.#provider = provider;
    this.#warn = warn;
  }

  /** Throws only if it has never had any. */
  async load(): Promise<Credentials> {
    await this.reload();
    return this.credentials as Credentials;
  }

  async reload(): Promise<"same" | "changed" | "failed"> {
    const before = this.credentials;
    try {
      this.credentials = await this.#call(() => this.#provider.load());
    } catch (error) {
      if (!before) throw error;
      this.#warn(`keeping the credential that was last loaded: ${messageOf(error)}`);
      return "failed";
    }
    return areSame(this.credentials, before) ? "same" : "changed";
  }

  /** Saves the credential that is offered. Throws the reason to decline. */
  async accept(inUse: Credential, salt: Uint8Array): Promise<void> {
    const offered = rotated(inUse.secret, salt);
    // Then this connection is on the fallback because the hub turned its own offer down.
    if (offered.equals(this.credentials?.current)) {
      throw new SettingError("the hub did not accept the credential that it offered");
    }
    const saved = await this.#call(() => this.#provider.load());
    // Someone may have installed another credential, which must be tried and not overwritten.
    if (!areSame(saved, this.credentials) && !saved.current.equals(inUse)) this.credentials = saved;
    else await this.#save({ current: offered, fallback: inUse });
  }

  /** Forgets the fallback, now that the hub has welcomed its successor. */
  async confirm(inUse: Credential): Promise<void> {
    const isDue = this.credentials?.fallback && inUse.equals(this.credentials.current);
    if (!isDue || (await this.reload()) !== "same") return;
    await this.#save({ current: inUse }).catch((error: unknown) => {
      this.#warn(`the retired credential is still saved: ${messageOf(error)}`);
    });
  }

  async #save(credentials: Credentials): Promise<void> {
    const provider = this.#provider;
    if (!provider.save) {
      const advice = "give it a credential file";
      throw new SettingError(`this agent has nowhere to save a credential; ${advice}`);
    }
    const loaded = await this.#call(async () => {
      await provider.save?.(credentials);
      return provider.load();
    });
    if (!loaded.current.equals(credentials.current)) {
      throw new SettingError("the credential provider does not load the credential that it saved");
    }
    this.credentials = credentials;
  }

  /** One call at a time, so a save that was given up on cannot land after a later one. */
  async #call(work: () => Credentials | Promise<Credentials>): Promise<Credentials> {
    if (this.#isBusy) throw silent();
    this.#isBusy = true;
    const call = (async () => work())().finally(() => (this.#isBusy = false));
    try {
      return await limited(call, undefined, { ms: 30_000, error: silent });
    } catch (error) {
      if (error instanceof SettingError) throw error;
      throw new SettingError(`the credential provider says: ${printable(messageOf(error))}`);
    }
  }
}

function areSame({ current, fallback }: Credentials, other: Credentials | undefined): boolean {
  return current.equals(other?.current) && (fallback?.equals(other?.fallback) ?? !other?.fallback);
}
