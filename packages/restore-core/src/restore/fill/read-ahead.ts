import type { ByteRange, ContentSlice } from "@bagback/bagit-stream";
import { awaitedLater } from "../../support/concurrency.js";
import type { Context } from "../context.js";
import type { Ledger } from "../copies/choice.js";
import { isSmall, type Proof, prove } from "../copies/prove.js";
import { type Entry, fileOf, lengthOf, type Plan } from "../plan/plan.js";

/** Bytes that are ready, a slice to be streamed in its turn, or a small file on its way. */
export type Piece = Uint8Array | (ContentSlice<Entry> & { proof?: Promise<Proof> });

/** A file comes with a header and padding. */
const PIECES_PER_FILE = 3;
/** Handing pieces over one by one costs more than fetching a small file does. */
const PIECES_PER_BATCH = 48;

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
): AsyncGenerator<Piece[]> {
  const { capacity, signal } = context;
  const options = { keep: true, algorithms: plan.outline.algorithms };
  const mostPieces = PIECES_PER_FILE * capacity.reads + PIECES_PER_BATCH;
  const window: Piece[] = [];
  let heldBytes = 0;
  const held = (piece: Piece): number => (piece instanceof Uint8Array || !piece.proof ? 0 : piece.entry.size);

  function begun(piece: Piece): Piece {
    if (piece instanceof Uint8Array) return piece;
    const { entry } = piece;
    if (entry.kind !== "stored" || lengthOf(piece) < entry.size || !isSmall(context, entry)) return piece;
    const fetch = (): Promise<Proof> => prove(context, fileOf(entry), ledger, options);
    return { ...piece, proof: awaitedLater(capacity.inReadSlot(signal, fetch)) };
  }

  try {
    for await (const page of plan.pieces(range)) {
      for (const next of page) {
        const piece = begun(next);
        window.push(piece);
        heldBytes += held(piece);
        while (heldBytes >= capacity.windowBytes || window.length >= mostPieces) {
          const count = window.length >= mostPieces ? PIECES_PER_BATCH : 1;
          yield window.slice(0, count);
          for (const sent of window.splice(0, count)) heldBytes -= held(sent);
        }
      }
    }
    yield window;
  } finally {
    await Promise.allSettled(window.map((piece) => (piece instanceof Uint8Array ? undefined : piece.proof)));
  }
}
