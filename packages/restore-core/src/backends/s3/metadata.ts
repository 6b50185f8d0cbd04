import { isUtf8 } from "node:buffer";
import type { Metadata } from "../../ports/storage.js";

export const METADATA_PREFIX = "x-amz-meta-";
const MAX_METADATA_BYTES = 2048;

// Starts a percent-encoded value, as in RFC 8187. Without it, a path that really holds "%41" could not be
// told from an encoded one.
const ENCODED_PREFIX = "UTF-8''";
/** Words of printable ASCII with single spaces between: all that every store keeps as it is. */
const PLAIN = /^[!-~]+( [!-~]+)*$/;
const ENCODED_WORD = /=\?(utf-8|iso-8859-1|us-ascii)\?([bq])\?([^?\s]*)\?=(?:\s+(?==\?))?/gi;

function unescapeBytes(text: string, escapes: RegExp): Buffer {
  const bytes = text.replace(escapes, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  return Buffer.from(bytes, "latin1");
}

function encode(value: string): string {
  if (PLAIN.test(value) && !value.startsWith(ENCODED_PREFIX) && !value.includes("=?")) return value;
  return ENCODED_PREFIX + encodeURIComponent(Buffer.from(value).toString()).replaceAll("%2F", "/");
}

function decodeWord(_: string, charset: string, encoding: string, text: string): string {
  const isBase64 = encoding.toLowerCase() === "b";
  const bytes = isBase64 ? Buffer.from(text, "base64") : unescapeBytes(text.replaceAll("_", " "), /=(\w\w)/g);
  return bytes.toString(charset.toLowerCase() === "utf-8" ? "utf8" : "latin1");
}

// Other programs send raw UTF-8, which both Node and S3 take for Latin-1.
function decodeRawUtf8(text: string): string {
  const bytes = Buffer.from(text, "latin1");
  return bytes.toString("latin1") === text && isUtf8(bytes) ? bytes.toString() : text;
}

function decode(value: string): string {
  if (value.startsWith(ENCODED_PREFIX))
    return unescapeBytes(value.slice(ENCODED_PREFIX.length), /%([0-9a-f]{2})/gi).toString();
  return decodeRawUtf8(value.replace(ENCODED_WORD, decodeWord));
}

function mapValues(
  metadata: Metadata | undefined,
  change: (value: string) => string,
): Record<string, string> {
  return Object.fromEntries(Object.entries(metadata ?? {}).map(([name, value]) => [name, change(value)]));
}

/** Whether these encoded values, with their names, are within S3's limit. */
export const fitsInS3 = (encoded: Metadata): boolean =>
  Object.entries(encoded).flat().join("").length <= MAX_METADATA_BYTES;

/** Most stores keep any printable ASCII that does not begin or end with a space. */
const encodeSparingly = (value: string): string =>
  /^(?! )[ -~]*(?<! )$/.test(value) && decode(value) === value ? value : encode(value);

/**
 * Leaves plain values as they are, for other programs to read, and percent-encodes the rest. If that would be
 * too large for S3, it encodes only the values that could not be read back otherwise.
 */
export function encodeMetadata(metadata?: Metadata): Record<string, string> {
  const encoded = mapValues(metadata, encode);
  return fitsInS3(encoded) ? encoded : mapValues(metadata, encodeSparingly);
}

/** Undoes our own encoding and RFC 2047's. A percent sign in any other value is a percent sign. */
export const decodeMetadata = (metadata?: Metadata): Metadata => mapValues(metadata, decode);
