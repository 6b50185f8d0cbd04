import type { Transform } from "node:stream";
import { inBlocks } from "../io/bytes.js";

// Deflate expands at most 1,032 times, which bounds what one block can put into memory.
const INPUT_BYTES = 64 * 1024;
export const ZLIB_OPTIONS = { chunkSize: 128 * 1024 };

/**
 * Runs blocks through zlib one at a time, which, unlike a pipe, loses no output that came before an
 * error. Only zlib's own errors go through `explain`.
 */
export async function* throughZlib(
  zlib: Transform,
  chunks: AsyncIterable<Uint8Array>,
  explain: (error: NodeJS.ErrnoException) => unknown,
): AsyncGenerator<Uint8Array> {
  const output: Uint8Array[] = [];
  let failure: Error | undefined;
  let ended = false;
  let wake = () => {};
  zlib.on("data", (chunk: Uint8Array) => output.push(chunk));
  zlib.on("error", (error) => {
    failure = error;
    wake();
  });
  zlib.on("end", () => {
    ended = true;
    wake();
  });
  const feed = (block?: Uint8Array) =>
    new Promise<void>((resolve) => {
      wake = resolve;
      if (block) zlib.write(block, () => resolve());
      else zlib.end();
    });

  try {
    for await (const block of inBlocks(chunks, INPUT_BYTES)) {
      // zlib works on this block, on its own thread, while the caller takes the output of the last.
      const ready = output.splice(0);
      const fed = feed(block);
      yield* ready;
      await fed;
      if (failure || ended) break;
    }
    if (!failure && !ended) await feed();
    yield* output;
    if (failure) throw explain(failure);
  } finally {
    zlib.destroy();
  }
}
