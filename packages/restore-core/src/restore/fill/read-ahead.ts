import type { ByteRange, ContentSlice } from "@bagback/bagit-stream";
import { awaitedLater } from "../../support/concurrency.js";
import type { Context } from "../context.js";
import type { Ledger } from "../copies/choice.js";
import { isSmall, type Proof, prove } from "../copies/read.js";
import { type Entry, fileOf, lengthOf, type Plan } from "../plan/plan.js";

/** Bytes that are ready, a slice to be streamed in its turn, or a small file on its way. */
export type Piece = Uint8Array | (ContentSlice<Entry> & { proof?: Promise<Proof> });

/** A file comes with a header and padding. */
const PIECES_PER_FILE = 3;

/**
 * The pieces of one part, in order, while the small files behind them are fetched and proven.
 * Being proven first, a bad copy of a small file never costs a part. Abort the context's signal
 * before leaving the loop early.
 */
export async function* readAhead(
  context: Context,
  plan: Plan,
  range: ByteRange,
  ledger: Ledger,
): AsyncGenerator<Piece> {
  const { capacity, signal } = context;
  const options = { keep: true, algorithms: plan.outline.algorithms };
  const window: Piece[] = [];
  let heldBytes = 0;
  const held = (piece: Piece): number => (piece instanceof Uint8Array || !piece.proof ? 0 : piece.entry.size);

  try {
    for await (const next of plan.pieces(range)) {
      const piece: Piece = next;
      if (!(piece instanceof Uint8Array)) {
        const { entry } = piece;
        if (entry.kind === "stored" && lengthOf(piece) === entry.size && isSmall(context, entry)) {
          const fetch = (): Promise<Proof> => prove(context, fileOf(entry), ledger, options);
          piece.proof = awaitedLater(capacity.inReadSlot(signal, fetch));
        }
      }
      window.push(piece);
      heldBytes += held(piece);
      while (heldBytes >= capacity.windowBytes || window.length > PIECES_PER_FILE * capacity.reads) {
        yield window[0] as Piece;
        heldBytes -= held(window.shift() as Piece);
      }
    }
    while (window.length > 0) yield window.shift() as Piece;
  } finally {
    await Promise.allSettled(window.map((piece) => (piece instanceof Uint8Array ? undefined : piece.proof)));
  }
}
