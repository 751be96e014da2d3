// Files of `NAME=value` lines, which other programs may share.

import { trim, unwrap } from "../core/text.js";
import { type Encoding, decode, encode, encodingOf } from "./text-file.js";

/** A change leaves every other byte as it is. New lines get the file's encoding and line ends. */
export class EnvFile {
  /** Each with its ending. */
  lines: string[];
  readonly #encoding: Encoding;
  readonly #mark: string;

  constructor(data: Buffer = Buffer.alloc(0)) {
    const text = decode(data);
    this.#encoding = encodingOf(data);
    // The second is a UTF-8 mark before text in a legacy code page.
    this.#mark = /^(\ufeff|\xef\xbb\xbf)/.exec(text)?.[0] ?? "";
    this.lines = text.slice(this.#mark.length).match(/[^\r\n]*(\r\n|\r|\n)|[^\r\n]+/g) ?? [];
  }

  values(name: string): string[] {
    return this.lines.flatMap((line) => valueOf(line, name) ?? []);
  }

  get(name: string): string | undefined {
    return this.values(name)[0];
  }

  /** Without a value, it removes the name's lines. */
  set(name: string, value: string | undefined): void {
    if (value === undefined) {
      this.lines = this.lines.filter((line) => !valueOf(line, name));
    } else if (this.get(name)) {
      this.lines = this.lines.map((line) => withValue(line, name, value));
    } else {
      const ending = endingOf(this.lines[0] ?? "") || "\n";
      this.lines = this.lines.map((line) => (endingOf(line) ? line : line + ending));
      this.lines.push(assignment(name, value) + ending);
    }
  }

  toBytes(): Buffer {
    const text = this.lines.join("");
    // Another first line can look like another encoding.
    const isMistaken = encodingOf(encode(text, this.#encoding)) !== this.#encoding;
    const mark = this.#mark || (isMistaken && this.#encoding !== "latin1" ? "\ufeff" : "");
    return encode(mark + text, this.#encoding);
  }
}

/** The value that `line` gives to `name`, as a shell, systemd or Docker would have it. */
function valueOf(line: string, name: string): string | undefined {
  const parts = /^(?:export )?([^=]*)=(.*)$/s.exec(trim(line.replaceAll("\0", "")));
  if (trim(parts?.[1] ?? "").toUpperCase() !== name) return undefined;
  const value = trim(parts?.[2] ?? "");
  return unwrap(/^(["'])(.*?)\1/.exec(value)?.[2] ?? value.replace(/[ \t]#.*/s, "")) || undefined;
}

/** With `export`, the quotes and a comment as they were, if that reads back. */
function withValue(line: string, name: string, value: string): string {
  const old = valueOf(line, name);
  if (old === undefined || old === value) return line;
  const start = line.indexOf("=");
  const edited = line.slice(0, start) + line.slice(start).replace(old, () => value);
  if (valueOf(edited, name) === value && !/[ #]/.test(value)) return edited;
  return assignment(name, value) + endingOf(line);
}

function assignment(name: string, value: string): string {
  return /[ #]/.test(value) ? `${name}="${value}"` : `${name}=${value}`;
}

function endingOf(line: string): string {
  return /[\r\n]*$/.exec(line)?.[0] ?? "";
}
