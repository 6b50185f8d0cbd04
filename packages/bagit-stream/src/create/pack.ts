import { copied } from "../io/bytes.js";
import { checkChoice } from "../options.js";
import type { Platform } from "../platform.js";
import { encodeHeader, padded, TRAILER_BYTES } from "../tar/header.js";
import { BagBuilder } from "./builder.js";
import type { CreateOptions, NewBag, Payload } from "./types.js";

// No name, no time, and an unknown system, so that it is the same everywhere.
const GZIP_HEADER = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 255];

async function* tarOf(builder: BagBuilder, payload: Payload, copies: boolean): AsyncGenerator<Uint8Array> {
  const { name, date } = builder.settings;
  yield encodeHeader({ path: name, type: "directory", size: 0, mtime: date.getTime() / 1000 });
  for await (const { path, type, size, mtime, content } of builder.pieces(payload)) {
    yield encodeHeader({ path: `${name}/${path}`, type, size, mtime });
    if (content) yield* copies ? copied(content) : content;
    if (padded(size) > size) yield new Uint8Array(padded(size) - size);
  }
  yield new Uint8Array(TRAILER_BYTES);
}

// A compressor says nothing until it has a block's worth, so the header is sent ahead of it.
async function* gzipped(platform: Platform, tar: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  yield Uint8Array.from(GZIP_HEADER);
  let skip = GZIP_HEADER.length;
  for await (const chunk of platform.gzip(tar)) {
    if (chunk.length > skip) yield chunk.subarray(skip);
    skip = Math.max(skip - chunk.length, 0);
  }
}

interface Packing {
  archiveName?: string;
  /** Passes the payload's own chunks on. Set it only if they are never reused, or the consumer keeps none. */
  sharesChunks?: boolean;
}

/** `payloadOf` is given the builder, so that a source can add warnings of its own. */
export function packWith(
  platform: Platform,
  payloadOf: (builder: BagBuilder) => Payload,
  options: CreateOptions,
  { archiveName, sharesChunks = false }: Packing = {},
): NewBag {
  const { format = "tar" } = options;
  checkChoice("The format", format, ["tar", "tar.gz"]);
  const builder = new BagBuilder(platform, options, format, archiveName);
  // A compressor is done with each chunk before it asks for the next.
  const tar = tarOf(builder, payloadOf(builder), format === "tar" && !sharesChunks);
  const bytes = format === "tar" ? tar : gzipped(platform, tar);
  return {
    [Symbol.asyncIterator]: () => bytes,
    get summary() {
      return builder.summary;
    },
  };
}
