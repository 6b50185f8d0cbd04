import { setImmediate } from "node:timers/promises";

export const PAGE_ROWS = 500;

/**
 * The rows of a query that is run a page at a time, each page starting after the last row of the
 * one before. No lock is held in between.
 */
export async function* paged<Row>(
  page: (last: Row | undefined) => Row[],
  signal: AbortSignal | undefined,
): AsyncGenerator<Row> {
  for (let last: Row | undefined; ; ) {
    signal?.throwIfAborted();
    const rows = page(last);
    for (const row of rows) {
      yield row;
      signal?.throwIfAborted();
    }
    if (rows.length < PAGE_ROWS) return;
    last = rows.at(-1);
    // Lets timers and signals through, and libsql free the page.
    await setImmediate();
  }
}
