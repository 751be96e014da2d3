// What several of the package's functions take.

/** Variables by their names, such as `process.env`. */
export type Env = Readonly<Record<string, string | undefined>>;

/** Where warnings go, such as `console`. */
export interface Logger {
  warn(message: string): void;
}

export interface Abortable {
  signal?: AbortSignal;
}

/** @internal A logger that throws must not end the agent. */
export function warnTo(logger: Logger | undefined): (message: string) => void {
  return (message) => {
    try {
      logger?.warn(message);
    } catch {
      // There is nobody left to tell.
    }
  };
}
