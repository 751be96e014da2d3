// What a program wrote for a terminal, as plain text.

/* eslint-disable no-control-regex */

/** Colours and cursor movements, titles and links, and choices of character set. */
const SEQUENCE =
  /\x1b(?:\[[0-?]{0,64}[ -/]{0,4}[@-~]|\][^\x07\x1b\n]{0,2048}(?:\x07|\x1b\\)|[()][0-B]|[78=>])/g;
const UNFINISHED = /\x1b(?:\[[0-?]{0,64}[ -/]{0,4}|\][^\x07\x1b\n]{0,2048}\x1b?|[()])?$/;
/** Control characters but tab and line feed, and those that reorder the text around them. */
const UNSEEN = /[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

/**
 * Escape sequences are dropped, and other control characters spelt out. A carriage return starts
 * a new line, so that no text hides another.
 * @param {string} text
 */
export function plain(text) {
  return text
    .replace(SEQUENCE, "")
    .replace(/\r+\n?/g, "\n")
    .replace(UNSEEN, spell);
}

/** @param {string} character */
function spell(character) {
  const code = character.charCodeAt(0).toString(16);
  return code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, "0")}`;
}

/** Does the same for a stream whose pieces may end within a sequence or a line ending. */
export class PlainStream {
  #held = "";
  #isAfterReturn = false;

  /** @param {string} piece */
  push(piece) {
    const all = this.#held + piece;
    this.#held = UNFINISHED.exec(all)?.[0] ?? "";
    const text = all.slice(0, all.length - this.#held.length).replace(SEQUENCE, "");
    const rest = this.#isAfterReturn ? text.replace(/^\r*\n?/, "") : text;
    if (text) this.#isAfterReturn = text.endsWith("\r");
    return plain(rest);
  }

  /** What was held back for an end that never came. */
  flush() {
    const text = plain(this.#held);
    [this.#held, this.#isAfterReturn] = ["", false];
    return text;
  }
}
