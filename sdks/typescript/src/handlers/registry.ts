// An agent's handlers, from the bytes of a command's arguments to its answer.

import { type Entry, MAX_ENTRIES, checkEntry, encodeCatalog, unusable } from "../core/catalog.js";
import type { Answer } from "../core/ledger.js";
import { printable } from "../core/text.js";
import { pack, unpack } from "../core/values.js";
import { CommandError, messageOf } from "../errors.js";
import { check, jsonSchemaOf } from "./schemas.js";
import type { Context, Description, Handler } from "./types.js";

export class Registry {
  /** For every name without a handler of its own. */
  other: Handler<unknown> = (_, { name }) => {
    const known = [...this.#named.keys()].sort().join(", ") || "none";
    throw new CommandError(`unknown command "${printable(name)}"; this agent has ${known}`);
  };
  readonly #named = new Map<string, Handler<unknown>>();
  readonly #entries: Entry[] = [];
  readonly #warn: (message: string) => void;

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  add(name: string, about: Description<unknown>, handler: Handler<unknown> | undefined): void {
    if (typeof handler !== "function") throw unusable(name, "its handler is not a function");
    if (this.#named.has(name)) throw unusable(name, "it has a handler already");
    let input_schema;
    try {
      input_schema = jsonSchemaOf(about.schema);
    } catch (error) {
      throw unusable(name, `its schema is not JSON: ${messageOf(error)}`);
    }
    const read_only = about.readOnly ? true : undefined;
    const entry: Entry = { name, description: about.description, input_schema, read_only };
    checkEntry(entry);
    this.#entries.push(entry);
    this.#named.set(name, async (args, context) =>
      handler(await check(about.schema, args), context),
    );
  }

  catalog(): Uint8Array | undefined {
    if (this.#entries.length > MAX_ENTRIES) {
      this.#warn(`the catalogue lists only ${MAX_ENTRIES} commands; all can be run`);
    }
    return encodeCatalog(this.#entries);
  }

  /** Never rejects. */
  async answer(args: Uint8Array, context: Context): Promise<Answer> {
    try {
      return success(await (this.#named.get(context.name) ?? this.other)(read(args), context));
    } catch (error) {
      if (error instanceof CommandError) return { ...success(error.data), error: error.message };
      const { aborted } = context.signal;
      if (aborted && isAbort(error, context.signal.reason))
        return { error: "aborted", obeyed: true };
      const trace = (error instanceof Error && error.stack) || messageOf(error);
      this.#warn(`the handler of "${printable(context.name)}" failed: ${trace}`);
      return { error: messageOf(error) };
    }
  }
}

function read(args: Uint8Array): unknown {
  try {
    return unpack(args);
  } catch (error) {
    throw new CommandError(`invalid arguments: ${messageOf(error)}`);
  }
}

function success(result: unknown): Answer {
  try {
    return { data: pack(result) };
  } catch (error) {
    return { error: `cannot encode the result: ${messageOf(error)}` };
  }
}

/** `fetch` throws the signal's reason, and Node's own functions an error of this name. */
function isAbort(error: unknown, reason: unknown): boolean {
  return error === reason || (error instanceof Error && error.name === "AbortError");
}
