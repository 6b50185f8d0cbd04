import type { ByteRange, ContentSlice } from "@bagback/bagit-stream";
import { awaitedLater } from "../../../shared/concurrency.js";
import type { FaultLog } from "../../../shared/replicas/choice.js";
import { prove } from "../../../shared/replicas/prove.js";
import { isSmall } from "../capacity.js";
import type { RestoreContext } from "../context.js";
import { type Entry, fileOf, lengthOf, type Plan } from "../plan/plan.js";
import { type OutputBlock, ReadAheadWindow } from "./window.js";

/**
 * Yields one part's output in order, while the small files further on are fetched and proven. So a
 * bad copy of a small file never spoils a part. A block's memory is reused once the next is asked for.
 * Abort the context's signal before leaving the loop early.
 */
export async function* readAhead(
  context: RestoreContext,
  plan: Plan,
  range: ByteRange,
  faultLog: FaultLog,
): AsyncGenerator<OutputBlock> {
  const { capacity, signal } = context;
  const { algorithms } = plan.outline;
  const limits = { bytes: capacity.windowBytes, files: capacity.reads };
  const window = new ReadAheadWindow(capacity.blocks);

  function add(slice: ContentSlice<Entry>): void {
    const { entry } = slice;
    if (entry.kind === "stored" && lengthOf(slice) === entry.size && isSmall(capacity, entry)) {
      window.addFile(entry, (into) =>
        awaitedLater(
          capacity.inReadSlot(signal, () => prove(context, fileOf(entry), faultLog, { algorithms, into })),
        ),
      );
    } else {
      window.addStreamed(slice);
    }
  }

  try {
    for await (const page of plan.pieces(range)) {
      for (const piece of page) {
        if (piece instanceof Uint8Array) window.addBytes(piece);
        else add(piece);
        for (; window.reaches(limits); window.dropFirst()) yield window.first();
      }
    }
    for (; !window.isEmpty; window.dropFirst()) yield window.first();
  } finally {
    await window.settled();
  }
}
