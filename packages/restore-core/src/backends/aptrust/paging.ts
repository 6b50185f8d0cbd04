import { RegistryError } from "../../ports/errors.js";
import { Scope } from "../../shared/abort.js";
import { awaitedLater } from "../../shared/concurrency.js";
import type { Query, RegistryApi } from "./api.js";
import { rowChecker } from "./row-checks.js";

// The Registry computes the offset before it caps the page, so asking for more would skip rows.
const PAGE_ROWS = 1000;
const PAGES_AT_ONCE = 5;

const asPage = rowChecker("a list", { count: "whole", results: "list" });
const asRow = rowChecker("a row", { id: "whole" });

export interface Listing {
  path: string;
  /** It must hold a filter that makes the Registry count live, and not from its hourly snapshot. */
  query: Query;
  signal: AbortSignal | undefined;
}

interface Page {
  count: number;
  rows: { id: number }[];
}

const pagesFor = (rows: number): number => Math.max(1, Math.ceil(rows / PAGE_ROWS));

type Fetched = () => unknown;

function fetchPage(api: RegistryApi, { path, query, signal }: Listing, page: number): Promise<Fetched> {
  return api.getUnparsed(path, { query: { ...query, sort: "id", per_page: PAGE_ROWS, page }, signal });
}

function parsePage(fetched: Fetched): Page {
  const { count, results } = asPage(fetched());
  return { count, rows: (results ?? []).map(asRow) };
}

/**
 * Yields the pages of a listing in order, fetching a few ahead. It throws `LISTING_CHANGED` on any sign
 * that rows have moved. With `expectedRows`, later pages are requested before the first has come.
 */
export async function* readPages(
  api: RegistryApi,
  listing: Listing,
  expectedRows = 0,
): AsyncGenerator<readonly unknown[]> {
  const scope = new Scope(listing.signal);
  const { signal } = scope;
  const ahead: Promise<Fetched>[] = [];
  let total: number | undefined;
  let pagesAsked = 0;
  let rowsSeen = 0;
  let lastId = -1;
  const askAhead = (): void => {
    while (ahead.length < PAGES_AT_ONCE && pagesAsked < pagesFor(total ?? expectedRows)) {
      ahead.push(awaitedLater(fetchPage(api, { ...listing, signal }, ++pagesAsked)));
    }
  };
  const changed = (how: string): RegistryError =>
    new RegistryError(
      "LISTING_CHANGED",
      `The Registry's ${listing.path} changed while being listed: ${how}.`,
    );

  try {
    askAhead();
    do {
      const { count, rows } = parsePage(await (ahead.shift() as Promise<Fetched>));
      total ??= count;
      if (count !== total) throw changed(`${total} rows became ${count}`);
      if (rows.length !== Math.min(PAGE_ROWS, total - rowsSeen))
        throw changed("a page does not fit the count");
      for (const { id } of rows) {
        if (id <= lastId) throw changed(`row ${id} came after row ${lastId}`);
        lastId = id;
      }
      rowsSeen += rows.length;
      askAhead();
      yield rows;
      signal.throwIfAborted();
    } while (rowsSeen < total);
  } finally {
    scope.abort(new Error("The listing has ended."));
    scope.close();
  }
}

/**
 * All the rows of a listing, by id, even if some leave it meanwhile. Rows shift towards the front as
 * others leave, so reading the pages from last to first misses none.
 */
export async function readAllRows(api: RegistryApi, listing: Listing): Promise<unknown[]> {
  const first = parsePage(await fetchPage(api, listing, 1));
  if (first.rows.length < PAGE_ROWS) return first.rows;
  const byId = new Map<number, unknown>();
  for (let page = pagesFor(first.count); page >= 1; page--) {
    for (const row of parsePage(await fetchPage(api, listing, page)).rows) byId.set(row.id, row);
  }
  return [...byId].sort(([a], [b]) => a - b).map(([, row]) => row);
}
