// Compares bytes that are already at the destination with what the finished runs sent: headers with the
// plan, and each entry's content with the digest in its checkpoint. No preservation store is read.

import type { Algorithm, ByteRange } from "@bagback/bagit-stream";
import { MiB } from "../../../shared/bytes.js";
import { forEach } from "../../../shared/concurrency.js";
import { callStore } from "../../../shared/watchdog.js";
import type { RestoreContext } from "../context.js";
import { lengthOf, type Run, rangeOf } from "../plan/plan.js";
import { pickDigest } from "./checkpoints.js";
import { fill } from "./fill.js";
import type { UploadTarget } from "./run-writer.js";

const BLOCK_BYTES = 4 * MiB;

/** Gives one range of the output, or less if that is all there is. */
export type ReadBlock = (range: ByteRange, signal: AbortSignal) => Promise<Uint8Array>;

/** Returns a function that gives the next `length` bytes of `range` in pieces, and fewer if they end early. */
function cursorOver(range: ByteRange, read: (range: ByteRange) => Promise<Uint8Array>) {
  let position = range.start;
  let block: Uint8Array = new Uint8Array(0);
  return async function* take(length: number): AsyncGenerator<Uint8Array> {
    for (const end = position + length; position < end; ) {
      if (block.length === 0)
        block = await read({ start: position, end: Math.min(position + BLOCK_BYTES, range.end) });
      if (block.length === 0) return;
      const piece = block.subarray(0, end - position);
      block = block.subarray(piece.length);
      position += piece.length;
      yield piece;
    }
  };
}

async function isSame(expected: Uint8Array, found: AsyncIterable<Uint8Array>): Promise<boolean> {
  let seen = 0;
  for await (const piece of found) {
    if (!piece.every((byte, index) => byte === expected[seen + index])) return false;
    seen += piece.length;
  }
  return seen === expected.length;
}

async function holdsRun(
  { runtime, signal }: RestoreContext,
  { plan, checkpoints }: UploadTarget,
  run: Run,
  read: ReadBlock,
): Promise<boolean> {
  const { algorithms } = plan.outline;
  const algorithm = algorithms.includes("sha256") ? "sha256" : (algorithms[0] as Algorithm);
  const digests = await checkpoints.digestsOf(run);
  const take = cursorOver(rangeOf(run), (range) => read(range, signal));
  for await (const page of plan.pieces(rangeOf(run))) {
    for (const piece of page) {
      if (piece instanceof Uint8Array) {
        if (await isSame(piece, take(piece.length))) continue;
        return false;
      }
      // A run holds whole entries, so this slice is all of one.
      const sent = pickDigest(algorithms, digests[piece.entry.index - run.firstEntry] ?? "", algorithm);
      const hasher = await runtime.hashing.start([algorithm], { size: lengthOf(piece) });
      try {
        for await (const bytes of take(lengthOf(piece))) await hasher.update(bytes);
        if ((await hasher.digest())[algorithm] !== sent) return false;
      } finally {
        hasher.discard();
      }
    }
  }
  return true;
}

/** Those of these finished runs whose bytes `read` does not give. */
export async function differingRuns(
  context: RestoreContext,
  target: UploadTarget,
  runs: readonly Run[],
  read: ReadBlock,
): Promise<Run[]> {
  const differing: Run[] = [];
  await forEach(runs, { width: context.capacity.parts, signal: context.signal }, async (run, signal) => {
    if (!(await holdsRun({ ...context, signal }, target, run, read))) differing.push(run);
  });
  return differing;
}

/**
 * Writes every unfinished run. Then it reads back the runs that an earlier call had begun, and writes again
 * those that have changed. A store that cannot read parts back answers for them by their tags, at the commit.
 */
export async function fillAndCheck(context: RestoreContext, target: UploadTarget): Promise<void> {
  const { plan, uploads, upload, checkpoints } = target;
  const { runs } = plan.outline;
  const inherited = runs.filter((run) => checkpoints.of(run).receipts.length > 0);
  await fill(context, target, runs);
  const readBack = uploads.readBack?.bind(uploads);
  if (!readBack) return;
  const spoiled = await differingRuns(context, target, inherited, (range, signal) =>
    callStore({ ...context, signal }, (options) => readBack(upload, range, options)),
  );
  if (spoiled.length === 0) return;
  context.log.warn({ runs: spoiled.map(({ index }) => index) }, "Parts have changed, and are written again.");
  for (const run of spoiled) await checkpoints.reset(run);
  await fill(context, target, runs);
}
