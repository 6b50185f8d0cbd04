import { setImmediate } from "node:timers/promises";

export const PAGE_ROWS = 500;

/**
 * The rows of a query that is run a page at a time, each page starting after the last row of the
 * one before. No lock is held in between.
 */
export async function* paged<Row>(
  page: (last: Row | undefined) => Promise<Row[]>,
  signal: AbortSignal | undefined,
): AsyncGenerator<Row> {
  for (let last: Row | undefined; ; ) {
    signal?.throwIfAborted();
    const rows = await page(last);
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

/** The first text, in the order of UTF-8 bytes, after all that starts with `prefix`. Undefined if there is none. */
export function afterPrefix(prefix: string): string | undefined {
  const characters = [...prefix.replace(/\u{10ffff}+$/u, "")];
  const last = characters.pop()?.codePointAt(0);
  if (last === undefined) return undefined;
  return characters.join("") + String.fromCodePoint(last === 0xd7ff ? 0xe000 : last + 1);
}
