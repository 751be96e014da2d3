// Text as people paste it, and text from elsewhere made safe to send and show.

const CONTROL = /\p{Cc}/gu;
const CREDENTIAL = /(ly[aske]_)\w{17,}/g;
const BLANK = /[\s\p{Cc}\u200b]/u;
const QUOTES = ['""', "''", "“”", "‘’"];
const PRINTABLE_CHARACTERS = 400;

/** Takes off blanks and invisible marks. */
export function trim(value: string): string {
  let [start, end] = [0, value.length];
  while (BLANK.test(value.charAt(start))) start++;
  while (end > start && BLANK.test(value.charAt(end - 1))) end--;
  return value.slice(start, end);
}

/** Also takes off a pair of quotes. */
export function unwrap(value: string): string {
  const text = trim(value);
  const isQuoted = text.length > 1 && QUOTES.includes(text.charAt(0) + text.slice(-1));
  return isQuoted ? trim(text.slice(1, -1)) : text;
}

/** Text that has a UTF-8 form, of at most `maxBytes`. */
export function clip(text: string, maxBytes: number): string {
  const { read } = new TextEncoder().encodeInto(text, new Uint8Array(maxBytes));
  return text.slice(0, read).toWellFormed();
}

/** One short line that cannot steer a terminal, without anything like a credential. */
export function printable(value: string): string {
  const text = value.replace(CREDENTIAL, "$1…").replace(CONTROL, " ");
  const rest = text.length > PRINTABLE_CHARACTERS ? "…" : "";
  return text.slice(0, PRINTABLE_CHARACTERS).toWellFormed() + rest;
}

/** Whether an event or a command may be called this. */
export function isValidName(name: unknown): boolean {
  if (typeof name !== "string" || !name.isWellFormed()) return false;
  return name !== "" && Buffer.byteLength(name) <= 255 && name.search(CONTROL) < 0;
}
