import { resolve } from "node:path";

import { asVariables, readCredentials, updateLines } from "./lines.js";
import type { CredentialProvider, Credentials } from "./provider.js";

/**
 * A file of `NAME=value` lines, such as `lanyard agents add` prints. The agent reads it before
 * every dial, and rewrites it when its credential is rotated. A rewrite keeps the other lines, the
 * encoding, the owner and the mode.
 */
export class CredentialFile implements CredentialProvider {
  readonly path: string;

  constructor(path: string) {
    // The host may change its working directory before the next dial.
    this.path = resolve(path);
  }

  load(): Credentials {
    return readCredentials(this.path);
  }

  save(credentials: Credentials): Promise<void> {
    return updateLines(this.path, asVariables(credentials));
  }
}
