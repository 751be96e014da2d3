// What one command has written and the hub has not acknowledged. Like the hub, it keeps the start
// and the end of a long output.

const HEAD_BYTES = 256 << 10;
const TAIL_BYTES = 768 << 10;
const PIECE_BYTES = 16 << 10;
// Each change of stream begins a piece, so bytes alone would not bound the memory.
const HEAD_PIECES = 1 << 10;
const TAIL_PIECES = 3 << 10;
const PIECE_OVERHEAD = 192;
const END_BYTES = 1 << 10;

/** Consecutive bytes of one stream. */
class Piece {
  end: number;
  /** It may have room to spare. */
  buffer: Uint8Array;

  constructor(
    readonly at: number,
    readonly stderr: boolean,
    data: Uint8Array,
  ) {
    this.buffer = new Uint8Array(data);
    this.end = at + data.length;
  }

  get data(): Uint8Array {
    return this.buffer.subarray(0, this.end - this.at);
  }

  extend(more: Uint8Array): void {
    const length = this.end - this.at;
    if (length + more.length > this.buffer.length) {
      const larger = new Uint8Array(Math.min(2 * (length + more.length), PIECE_BYTES));
      larger.set(this.data);
      this.buffer = larger;
    }
    this.buffer.set(more, length);
    this.end += more.length;
  }
}

export class Transcript {
  written = 0;
  #head: Piece[] = [];
  #tail: Piece[] = [];
  #sent = 0;
  #acknowledged = 0;

  isEmpty(): boolean {
    return !this.#last();
  }

  hasUnsent(): boolean {
    return (this.#last()?.end ?? 0) > this.#sent;
  }

  memory(): number {
    const pieces = [...this.#head, ...this.#tail];
    return pieces.reduce((sum, piece) => sum + piece.buffer.length + PIECE_OVERHEAD, 0);
  }

  write(stderr: boolean, data: Uint8Array): void {
    let head = 0;
    if (!this.#tail.length && this.#head.length < HEAD_PIECES) {
      head = Math.max(HEAD_BYTES - this.written, 0);
      append(this.#head, this.written, stderr, data.subarray(0, head));
    }
    const tail = Math.max(head, data.length - TAIL_BYTES);
    append(this.#tail, this.written + tail, stderr, data.subarray(tail));
    this.written += data.length;
    dropThrough(this.#tail, this.written - TAIL_BYTES);
    while (this.#tail.length > TAIL_PIECES) this.#tail.shift();
  }

  /** The next bytes that this connection has not been given. There must be some. */
  take(maxBytes: number): { at: number; stderr: boolean; data: Uint8Array } {
    const isUnsent = (piece: Piece) => piece.end > this.#sent;
    const piece = (this.#head.find(isUnsent) ?? this.#tail.find(isUnsent)) as Piece;
    const at = Math.max(this.#sent, piece.at);
    const data = piece.data.subarray(at - piece.at, at - piece.at + maxBytes);
    this.#sent = at + data.length;
    return { at, stderr: piece.stderr, data };
  }

  /** It may cover what an earlier connection sent. */
  acknowledge(through: number): void {
    this.#acknowledged = Math.max(this.#acknowledged, Math.min(through, this.written));
    this.#sent = Math.max(this.#sent, this.#acknowledged);
    dropThrough(this.#head, this.#acknowledged);
    dropThrough(this.#tail, this.#acknowledged);
  }

  rewind(): void {
    this.#sent = this.#acknowledged;
  }

  /** The last bytes tell the hub how large the gap is, and that no more is to come. */
  keepOnlyTheEnd(): void {
    const last = this.#last();
    this.clear();
    if (!last) return;
    const data = last.data.subarray(-END_BYTES);
    this.#tail.push(new Piece(last.end - data.length, last.stderr, data));
  }

  clear(): void {
    [this.#head, this.#tail] = [[], []];
  }

  #last(): Piece | undefined {
    return this.#tail.at(-1) ?? this.#head.at(-1);
  }
}

function append(pieces: Piece[], at: number, stderr: boolean, data: Uint8Array): void {
  const last = pieces.at(-1);
  let start = 0;
  if (last?.stderr === stderr && last.end === at) {
    start = PIECE_BYTES - (last.end - last.at);
    last.extend(data.subarray(0, start));
  }
  for (; start < data.length; start += PIECE_BYTES) {
    pieces.push(new Piece(at + start, stderr, data.subarray(start, start + PIECE_BYTES)));
  }
}

function dropThrough(pieces: Piece[], offset: number): void {
  while (pieces[0] && pieces[0].end <= offset) pieces.shift();
}
