// Bytes to text, for everything that people save: tag files, manifests, profiles and file names.

const strictUtf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

// Some Node releases decode windows-1252 as ISO-8859-1, which differs in these 32 places.
const WINDOWS_1252 = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";
const ALIASES: Record<string, string> = {
  "latin-1": "latin1",
  "utf-8-sig": "utf-8",
  "utf-16-le": "utf-16le",
  "utf-16-be": "utf-16be",
  utf16: "utf-16",
  macroman: "macintosh",
  "mac-roman": "macintosh",
};

/** The standard name of an encoding, or undefined if it cannot be decoded. */
export function encodingNamed(label: string): string | undefined {
  const name = label.trim().toLowerCase().replaceAll("_", "-");
  try {
    return new TextDecoder(Object.hasOwn(ALIASES, name) ? ALIASES[name] : name).encoding;
  } catch {
    return undefined;
  }
}

export function isUtf16(encoding: string | undefined): boolean {
  return encoding === "utf-16le" || encoding === "utf-16be";
}

/** How many bytes {@link sniffEncoding} looks at. */
export const SNIFF_BYTES = 4;

/** The encoding detected from a file's first bytes, and the length of its byte-order mark. */
export function sniffEncoding(bytes: Uint8Array): { encoding?: string; bom: number } {
  const [a, b, c, d] = bytes;
  if (a === 0xef && b === 0xbb && c === 0xbf) return { encoding: "utf-8", bom: 3 };
  if (a === 0xff && b === 0xfe) return { encoding: "utf-16le", bom: 2 };
  if (a === 0xfe && b === 0xff) return { encoding: "utf-16be", bom: 2 };
  if (a && b === 0 && c && d === 0) return { encoding: "utf-16le", bom: 0 };
  if (a === 0 && b && c === 0 && d) return { encoding: "utf-16be", bom: 0 };
  return { bom: 0 };
}

/** The text, or undefined if the bytes are not valid in the encoding. */
export function decodeStrictly(bytes: Uint8Array, encoding: string): string | undefined {
  if (encoding === "windows-1252") return decodeLegacy(bytes);
  try {
    const decoder =
      encoding === "utf-8" ? strictUtf8 : new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
    return decoder.decode(bytes);
  } catch {
    return undefined;
  }
}

/** Reads bytes as windows-1252, the last resort: it gives every byte a character of its own. */
export function decodeLegacy(bytes: Uint8Array): string {
  return new TextDecoder("windows-1252")
    .decode(bytes)
    .replace(/[\x80-\x9f]/g, (char) => WINDOWS_1252.charAt(char.charCodeAt(0) - 0x80));
}

/** The encoding to assume when none is detected. Such a file is never UTF-16. */
export function assumedEncoding(declared: string | undefined): string {
  const encoding = encodingNamed(declared ?? "utf-8");
  return encoding && !isUtf16(encoding) ? encoding : "utf-8";
}

/** The result of {@link decodeText}. */
export interface DecodedText {
  text: string;
  /** The standard name of the encoding that was used. */
  encoding: string;
  /** Set when the bytes did not fit the expected encoding, so that `text` is only a guess. */
  misfit?: { expected: string; line: number };
}

/** Decodes a whole file. Its own first bytes outrank the declared encoding. */
export function decodeText(bytes: Uint8Array, declared?: string): DecodedText {
  const sniffed = sniffEncoding(bytes);
  const body = bytes.subarray(sniffed.bom);
  const expected = sniffed.encoding ?? assumedEncoding(declared);
  const text = decodeStrictly(body, expected);
  if (text !== undefined) return { text, encoding: expected };

  const lossy = new TextDecoder(expected).decode(body);
  const line = lossy.slice(0, lossy.indexOf("\ufffd")).split(/\r\n?|\n/).length;
  const misfit = { expected, line };
  if (isUtf16(expected)) return { text: lossy, encoding: expected, misfit };
  return { text: decodeLegacy(body), encoding: "windows-1252", misfit };
}
