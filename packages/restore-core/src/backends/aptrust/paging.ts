import { RegistryError } from "../../ports/errors.js";
import type { RegistryApi } from "./api.js";
import { fetchPage, type Listing, MAX_PAGE_ROWS, type Page, PageReader, parsePage } from "./page-reader.js";

/**
 * Yields the pages of a listing in order, fetching a few ahead. It throws `LISTING_CHANGED` on any sign
 * that rows have moved. With `expectedRows`, later pages are requested before the first has come.
 */
export async function* readPages(
  api: RegistryApi,
  listing: Listing,
  expectedRows = 0,
): AsyncGenerator<readonly unknown[]> {
  const pages = new PageReader(api, listing, expectedRows);
  let total: number | undefined;
  let rowsSeen = 0;
  let lastId = -1;
  const changed = (how: string): RegistryError =>
    new RegistryError(
      "LISTING_CHANGED",
      `The Registry's ${listing.path} changed while being listed: ${how}.`,
    );

  try {
    do {
      const { count, rows, size } = await pages.next();
      total ??= count;
      if (count !== total) throw changed(`${total} rows became ${count}`);
      if (rows.length !== Math.min(size, total - rowsSeen)) throw changed("a page does not fit the count");
      for (const { id } of rows) {
        if (id <= lastId) throw changed(`row ${id} came after row ${lastId}`);
        lastId = id;
      }
      rowsSeen += rows.length;
      yield rows;
      listing.signal?.throwIfAborted();
    } while (rowsSeen < total);
  } finally {
    pages.close();
  }
}

/**
 * All the rows of a listing, by id, even if some leave it meanwhile. Rows shift towards the front as
 * others leave, so reading the pages from last to first misses none.
 */
export async function readAllRows(api: RegistryApi, listing: Listing): Promise<unknown[]> {
  const read = async (page: number): Promise<Page> =>
    parsePage(await fetchPage(api, listing, { page, size: MAX_PAGE_ROWS }));
  const first = await read(1);
  if (first.rows.length < MAX_PAGE_ROWS) return first.rows;
  const byId = new Map<number, unknown>();
  for (let page = Math.max(1, Math.ceil(first.count / MAX_PAGE_ROWS)); page >= 1; page--) {
    for (const row of (await read(page)).rows) byId.set(row.id, row);
  }
  return [...byId].sort(([a], [b]) => a - b).map(([, row]) => row);
}
