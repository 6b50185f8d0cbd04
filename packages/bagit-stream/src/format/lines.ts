import { concat } from "../bytes.js";
import { NO_BYTES } from "../io/bytes.js";
import { utf8 } from "../text.js";
import { isUtf16, SNIFF_BYTES, sniffEncoding } from "./encoding.js";

const LF = 0x0a;
const CR = 0x0d;

export interface LineEvents {
  /** A line that is not empty, without its end. The bytes are good only during the call. */
  line(bytes: Uint8Array, number: number, isAscii: boolean): void;
  /** Must throw. */
  tooLong(number: number): never;
}

/**
 * Cuts a file into lines as it arrives, at LF, CR or CRLF. Lines stay bytes, because bagit.txt, which
 * names their encoding, may not have arrived yet. UTF-16 is detected, and turned into UTF-8.
 */
export class LineSplitter {
  /** The encoding detected from the first bytes. */
  sniffed: ReturnType<typeof sniffEncoding> | undefined;
  lines = 0;
  readonly #events: LineEvents;
  readonly #maxBytes: number;
  #utf16: InstanceType<typeof TextDecoder> | undefined;
  #head = NO_BYTES;
  #partial: Uint8Array[] = [];
  #partialBytes = 0;
  #highBits = 0;
  #previous = 0;

  constructor(maxBytes: number, events: LineEvents) {
    this.#maxBytes = maxBytes;
    this.#events = events;
  }

  push(chunk: Uint8Array): void {
    if (this.sniffed) {
      this.#split(this.#utf16 ? utf8(this.#utf16.decode(chunk, { stream: true })) : chunk);
      return;
    }
    this.#head = concat([this.#head, chunk]);
    if (this.#head.length >= SNIFF_BYTES) this.#start();
  }

  end(): void {
    if (!this.sniffed) this.#start();
    if (this.#utf16) this.#split(utf8(this.#utf16.decode()));
    if (this.#partialBytes > 0) this.#emit(NO_BYTES, this.#highBits);
  }

  #start(): void {
    const { encoding, bom } = sniffEncoding(this.#head);
    this.sniffed = { encoding, bom };
    if (isUtf16(encoding)) this.#utf16 = new TextDecoder(encoding);
    this.push(this.#head.subarray(bom));
    this.#head = NO_BYTES;
  }

  #split(bytes: Uint8Array): void {
    let start = 0;
    let highBits = this.#highBits;
    for (let index = 0; index < bytes.length; index++) {
      const byte = bytes[index] as number;
      highBits |= byte;
      if (byte !== LF && byte !== CR) continue;
      const endsCrlf = byte === LF && (index > 0 ? bytes[index - 1] : this.#previous) === CR;
      if (!endsCrlf) this.#emit(bytes.subarray(start, index), highBits);
      start = index + 1;
      highBits = 0;
    }
    this.#highBits = highBits;
    this.#previous = bytes.at(-1) ?? this.#previous;
    if (start === bytes.length) return;
    this.#partialBytes += bytes.length - start;
    if (this.#partialBytes > this.#maxBytes) this.#events.tooLong(this.lines + 1);
    this.#partial.push(new Uint8Array(bytes.subarray(start)));
  }

  #emit(tail: Uint8Array, highBits: number): void {
    this.lines += 1;
    if (this.#partialBytes + tail.length > this.#maxBytes) this.#events.tooLong(this.lines);
    const line = this.#partialBytes > 0 ? concat([...this.#partial.splice(0), tail]) : tail;
    this.#partialBytes = 0;
    if (line.length > 0) this.#events.line(line, this.lines, highBits < 0x80);
  }
}
