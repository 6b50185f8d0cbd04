import { BagItError } from "../errors.js";
import { printable } from "../text.js";
import {
  encodeHeader,
  headerLength,
  padded,
  type TarEntry,
  TRAILER_BYTES,
  tarEntryLength,
} from "./header.js";

/** Bytes from `start` up to, but not including, `end`. */
export interface ByteRange {
  start: number;
  end: number;
}

/** The place in a tar where a range of an entry's content belongs. */
export interface ContentSlice<Entry extends TarEntry> extends ByteRange {
  entry: Entry;
}

/** Where a list of entries lies, when it is only one page of a longer tar. */
export interface TarPage {
  /** The position of the first entry in the tar. Default 0. */
  offset?: number;
  /** Whether the tar ends after these entries. Default true. */
  last?: boolean;
}

/** The exact size of the tar that holds these entries. */
export function tarSize(entries: Iterable<TarEntry>): number {
  let size = TRAILER_BYTES;
  for (const entry of entries) size += tarEntryLength(entry);
  return size;
}

/**
 * Lays out one range of a tar, in order: headers and padding as bytes, content as slices for the
 * caller to fill. An empty file yields one empty slice, in the range that ends its header.
 */
export function* sliceTar<Entry extends TarEntry>(
  entries: Iterable<Entry>,
  range: ByteRange,
  { offset = 0, last = true }: TarPage = {},
): Generator<Uint8Array | ContentSlice<Entry>> {
  let position = offset;
  // The part of the next `length` bytes that the range covers, counted from their start.
  const advance = (length: number): ByteRange | undefined => {
    const start = Math.max(range.start - position, 0);
    const end = Math.min(range.end - position, length);
    position += length;
    return start < end ? { start, end } : undefined;
  };

  for (const entry of entries) {
    if (position >= range.end) return;
    const header = advance(headerLength(entry));
    if (header) yield encodeHeader(entry).subarray(header.start, header.end);
    if (header && entry.type === "file" && entry.size === 0 && position <= range.end) {
      yield { entry, start: 0, end: 0 };
    }
    const content = advance(entry.size);
    if (content) yield { entry, ...content };
    const padding = advance(padded(entry.size) - entry.size);
    if (padding) yield new Uint8Array(padding.end - padding.start);
  }
  const trailer = last && advance(TRAILER_BYTES);
  if (trailer) yield new Uint8Array(trailer.end - trailer.start);
}

/**
 * Produces one range of a tar, by default all of it. The same entries always give the same bytes,
 * so ranges can be made apart, in any order, and joined. `open` may reuse its buffer: chunks are copied.
 */
export async function* writeTar<Entry extends TarEntry>(
  entries: Iterable<Entry>,
  open: (slice: ContentSlice<Entry>) => AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  { range = { start: 0, end: Infinity }, signal }: { range?: ByteRange; signal?: AbortSignal } = {},
): AsyncGenerator<Uint8Array> {
  for (const slice of sliceTar(entries, range)) {
    signal?.throwIfAborted();
    if (slice instanceof Uint8Array) {
      yield slice;
      continue;
    }
    let missing = slice.end - slice.start;
    for await (const chunk of open(slice)) {
      signal?.throwIfAborted();
      missing -= chunk.length;
      if (missing < 0) break;
      yield new Uint8Array(chunk);
    }
    if (missing !== 0) {
      const fault = `${missing < 0 ? "longer" : "shorter"} than the ${slice.entry.size} bytes planned`;
      throw new BagItError("SIZE_MISMATCH", `"${printable(slice.entry.path)}" is ${fault}.`);
    }
  }
}
