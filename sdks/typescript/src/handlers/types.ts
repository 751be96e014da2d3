// What a handler is, and what it is given.

/** A command's standard output or standard error, which operators see while it runs. */
export interface Writer {
  /**
   * Never waits. When the network falls behind, the middle of a long output is dropped. So is what
   * is written after the command has ended.
   */
  readonly write: (data: string | Uint8Array) => void;
}

export interface Context {
  readonly id: string;
  readonly name: string;
  readonly timeoutMs: number;
  /** Aborted when the command is cancelled or has timed out, or the agent is stopping. */
  readonly signal: AbortSignal;
  readonly stdout: Writer;
  readonly stderr: Writer;
  /** Tells operators how far the command has come. Only the latest report is kept. */
  readonly progress: (report: { done?: number; total?: number; message?: string }) => void;
}

/** What it returns, or resolves to, is the command's result. What it throws fails the command. */
export type Handler<Args> = (args: Args, context: Context) => unknown;

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[];
}

type Checked<Args> =
  { readonly value: Args; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** A schema of zod, or of another library that implements Standard Schema. */
export interface Validator<Args> {
  readonly "~standard": {
    readonly validate: (value: unknown) => Checked<Args> | Promise<Checked<Args>>;
  };
}

/** What operators are told about a command. */
export interface Description<Args> {
  /** At most 4 KiB. */
  description?: string;
  /** A validator also checks the arguments. A plain JSON Schema only describes them. */
  schema?: Validator<Args> | { readonly [keyword: string]: unknown; readonly "~standard"?: never };
  /** A hint that the command changes nothing. */
  readOnly?: boolean;
}
