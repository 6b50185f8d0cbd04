/**
 * A reply's status line and headers. Most headers are never needed, so each is parsed only when it is
 * asked for.
 */
export class ReplyHead {
  readonly #text: string;
  readonly #lowered: string;

  /** `text` is Latin-1, which keeps its length in lower case, and ends with a line break. */
  constructor(text: string) {
    this.#text = text;
    this.#lowered = text.toLowerCase();
  }

  /** Undefined unless it is HTTP. */
  get status(): number | undefined {
    return /^HTTP\/1\.[01] \d{3}[ \r]/.test(this.#text) ? Number(this.#text.slice(9, 12)) : undefined;
  }

  get length(): number | undefined {
    const length = this.field("content-length") ?? "";
    return /^\d{1,15}$/.test(length) && this.field("transfer-encoding") === undefined
      ? Number(length)
      : undefined;
  }

  get keepsAlive(): boolean {
    return this.#text.startsWith("HTTP/1.1") && !/close/i.test(this.field("connection") ?? "");
  }

  field(name: string, from = 0): string | undefined {
    const label = `\r\n${name}:`;
    const start = this.#lowered.indexOf(label, from);
    if (start < 0) return undefined;
    const end = this.#text.indexOf("\r\n", start + label.length);
    const [value, more] = [this.#text.slice(start + label.length, end).trim(), this.field(name, end)];
    return more === undefined ? value : `${value}, ${more}`;
  }
}
