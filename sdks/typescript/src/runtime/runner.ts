// Calls handlers, and enters their answers in the ledger.

import { type Command, type Ledger, causeOf } from "../core/ledger.js";
import { clip } from "../core/text.js";
import type { Registry } from "../handlers/registry.js";
import type { Context, Writer } from "../handlers/types.js";
import type { Shared } from "./shared.js";

export class Runner {
  readonly #shared: Shared;
  readonly #ledger: Ledger;
  readonly #registry: Registry;
  readonly #controllers = new WeakMap<Command, AbortController>();

  constructor(shared: Shared, ledger: Ledger, registry: Registry) {
    this.#shared = shared;
    this.#ledger = ledger;
    this.#registry = registry;
  }

  /** Does what the ledger asks for. */
  obey(): void {
    for (const command of this.#ledger.toStart.splice(0)) void this.#run(command);
    for (const command of this.#ledger.toStop.splice(0)) {
      this.#controllers.get(command)?.abort(new DOMException(causeOf(command), "AbortError"));
    }
  }

  async #run(command: Command): Promise<void> {
    const controller = new AbortController();
    this.#controllers.set(command, controller);
    const answer = await this.#registry.answer(
      command.args,
      this.#context(command, controller.signal),
    );
    this.#ledger.finish(command, answer, performance.now());
    this.#shared.wake();
  }

  #context(command: Command, signal: AbortSignal): Context {
    const [{ id, name, timeoutMs }, { outputs, running }] = [command, this.#ledger];
    const whileRunning = (add: () => void) => {
      if (running.get(id) !== command) return;
      add();
      this.#shared.wake();
    };
    const writer = (stderr: boolean): Writer => ({
      write: (data) => {
        const bytes = data instanceof Uint8Array ? data : Buffer.from(data);
        whileRunning(() => outputs.write(id, stderr, bytes, performance.now()));
      },
    });
    const progress: Context["progress"] = ({ done, total, message }) => {
      const report = {
        done: count(done),
        total: count(total),
        message: clip(message ?? "", 1024) || undefined,
      };
      whileRunning(() => outputs.report(id, report));
    };
    return { id, name, timeoutMs, signal, stdout: writer(false), stderr: writer(true), progress };
  }
}

function count(value: number | undefined): number | undefined {
  if (value === undefined) return undefined;
  if (value >= 0 && value <= Number.MAX_SAFE_INTEGER) return Math.floor(value);
  throw new RangeError("progress is counted in whole numbers from 0");
}
