// A command's output as text that grows at its end.

import { get } from "../core/api.js";
import { h, hasSelection } from "../core/dom.js";
import { bytes } from "../core/format.js";
import { PlainStream, plain } from "../core/terminal.js";

/** @import { ScriptResult } from "../core/result.js" */
/** @import { OutputPage, OutputPiece } from "../core/types.js" */

/** Text is kept in blocks of about this size, so that only the last is laid out again. */
const BLOCK_SIZE = 4096;
/** What an element counts as, in characters. This bounds their number too. */
const ELEMENT_SIZE = 64;
/** Room for all that the hub keeps of a command's output. */
export const WHOLE = 1_400_000;

export class Output {
  element;
  /** Explains the look of stderr, once there is any. */
  legend = h("span", { class: "stderr legend", hidden: true }, "stderr looks like this");
  #room;
  /** @type {{element: HTMLElement, size: number, isClosed: boolean}[]} */
  #blocks = [];
  #size = 0;
  #cut = h("span", { class: "mark" }, "Earlier output is not shown\n");
  #streams = { stdout: new PlainStream(), stderr: new PlainStream() };
  #attempt = 1;
  /** @type {string | undefined} */
  #cursor;

  /**
   * @param {string} label
   * @param {number} room How many characters to keep.
   */
  constructor(label, room) {
    this.#room = room;
    // A log is announced as it grows, which would drown out everything else.
    const attributes = { role: "log", "aria-live": "off", "aria-label": label, tabindex: 0 };
    this.element = h("pre", { class: "output", ...attributes });
  }

  get isEmpty() {
    return this.#blocks.length === 0;
  }

  get isAtEnd() {
    const { scrollHeight, scrollTop, clientHeight } = this.element;
    return scrollHeight - scrollTop - clientHeight < 8;
  }

  scrollToEnd() {
    this.element.scrollTop = this.element.scrollHeight;
  }

  /**
   * Shows the next page.
   * @param {string} path The command's.
   * @param {AbortSignal} signal
   * @param {number} [wait] Seconds.
   */
  async read(path, signal, wait) {
    /** @type {OutputPage} */
    const page = await get(`${path}/output`, { query: { after: this.#cursor, wait }, signal });
    signal.throwIfAborted();
    this.#cursor = page.next;
    if (page.items.length === 0 && !page.complete) return page;
    this.#grow(() => {
      for (const piece of page.items) this.#add(piece);
      if (page.complete) this.#flush();
    });
    return page;
  }

  /**
   * For when there is only the result, which does not say how the two streams interleaved.
   * @param {ScriptResult} script
   */
  showResult({ stdout, stderr }) {
    const out = plain(stdout);
    this.legend.textContent = "stderr comes last";
    this.#grow(() => {
      this.#write("stdout", stderr && /[^\n]$/.test(out) ? `${out}\n` : out);
      this.#write("stderr", plain(stderr));
    });
  }

  /**
   * Follows the end, unless the reader has scrolled away from it or is selecting text.
   * @param {() => void} change
   */
  #grow(change) {
    const { element } = this;
    const isFollowing = this.isAtEnd && !hasSelection(element);
    change();
    while (this.#size > this.#room * (isFollowing ? 1 : 4)) {
      const oldest = this.#blocks.shift();
      oldest?.element.remove();
      this.#size -= oldest?.size ?? this.#size;
      if (!this.#cut.parentNode) element.prepend(this.#cut);
    }
    if (isFollowing) this.scrollToEnd();
  }

  /** @param {OutputPiece} piece */
  #add({ stream, text, skipped_bytes, attempt }) {
    if (attempt !== this.#attempt) this.#mark(`Attempt ${attempt}`);
    this.#attempt = attempt;
    if (skipped_bytes > 0) this.#mark(`${bytes(skipped_bytes)} not kept`);
    this.#write(stream, this.#streams[stream].push(text));
  }

  #flush() {
    this.#write("stdout", this.#streams.stdout.flush());
    this.#write("stderr", this.#streams.stderr.flush());
  }

  /** @param {string} text */
  #mark(text) {
    this.#flush();
    this.#append("mark", `${text}\n`);
  }

  /**
   * @param {"stdout" | "stderr"} stream
   * @param {string} text
   */
  #write(stream, text) {
    if (stream === "stderr" && text) this.legend.hidden = false;
    for (const [part] of text.matchAll(/[^]{0,4095}\n|[^]{1,4096}/gu)) this.#append(stream, part);
  }

  /**
   * @param {"stdout" | "stderr" | "mark"} kind
   * @param {string} text
   */
  #append(kind, text) {
    let block = this.#blocks.at(-1);
    if (!block || block.isClosed) {
      block = { element: h("span", { class: "block" }), size: 0, isClosed: false };
      this.#blocks.push(block);
      this.element.append(block.element);
    }
    const last = block.element.lastElementChild?.className === kind && block.element.lastChild;
    const run = kind !== "mark" && last && last.firstChild;
    if (run instanceof Text) run.appendData(text);
    else block.element.append(h("span", { class: kind }, text));
    const size = text.length + (run ? 0 : ELEMENT_SIZE);
    block.size += size;
    this.#size += size;
    // A block ends its line, so only a line that is too long is cut.
    block.isClosed = block.size > BLOCK_SIZE * (text.endsWith("\n") ? 1 : 3);
  }
}
