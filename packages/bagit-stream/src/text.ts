const encoder = new TextEncoder();

/** True for text made only of ASCII characters. */
export function isAscii(text: string): boolean {
  return !/[\u0080-\uffff]/.test(text);
}

export function utf8(text: string): Uint8Array {
  return encoder.encode(text);
}

export function utf8Length(text: string): number {
  return isAscii(text) ? text.length : utf8(text).length;
}

/** Spells out control and text-direction characters, so that a name cannot drive a terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

const QUOTED_CHARS = 300;

/** Someone else's text, made fit for a message: printable, in quotes and not too long. */
export function quoted(text: string): string {
  if (text.length <= QUOTED_CHARS) return `"${printable(text)}"`;
  return `"${printable(text.slice(0, QUOTED_CHARS / 2))}…${printable(text.slice(-QUOTED_CHARS / 2))}"`;
}

/** Such as "1 file" and "2,000 files". */
export function counted(count: number, noun: string): string {
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ",")} ${noun}${count === 1 ? "" : "s"}`;
}

/** Such as "42.6 GB": a `Bag-Size` is in powers of 1,000. */
export function formatBagSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 5);
  return power === 0 ? `${bytes} B` : `${(bytes / 1000 ** power).toFixed(1)} ${"kMGTP"[power - 1]}B`;
}

/** A string of its own. A slice keeps all of the string alive that it was cut from. */
export function detached(text: string): string {
  return [text.slice(0, 1), text.slice(1)].join("");
}
