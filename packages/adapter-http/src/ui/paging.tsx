import { formatNumber } from "@bagback/restore-core/wording";
import type { Ctx } from "../frame/feature.js";
import { linkTo } from "../frame/links.js";
import { Refusal } from "../frame/refusal.js";
import { useRequest } from "./view.js";

export const PAGE_ROWS = 50;

export interface Paged<Row> {
  rows: Row[];
  /** From 1. */
  page: number;
  hasMore: boolean;
}

export function pageNumber(c: Ctx): number {
  const page = c.req.query("page") ?? "1";
  if (!/^[1-9]\d{0,8}$/.test(page)) throw new Refusal(400, "The page must be a number, from 1.");
  return Number(page);
}

/** The page that the request asks for, of those in `source` that pass `keep`. It reads no further. */
export async function pageOf<Row>(
  c: Ctx,
  source: AsyncIterable<Row> | Iterable<Row>,
  keep: (row: Row) => boolean = () => true,
): Promise<Paged<Row>> {
  const page = pageNumber(c);
  const rows: Row[] = [];
  let skip = (page - 1) * PAGE_ROWS;
  for await (const row of source) {
    if (!keep(row) || skip-- > 0) continue;
    if (rows.length === PAGE_ROWS) return { rows, page, hasMore: true };
    rows.push(row);
  }
  return { rows, page, hasMore: false };
}

export function Pager({ page, hasMore }: Paged<unknown>) {
  if (page === 1 && !hasMore) return null;
  const { req } = useRequest();
  const turnTo = (other: number, rel: string, label: string) => (
    <a class="button" rel={rel} href={linkTo(req.path, { ...req.query(), page: other })}>
      {label}
    </a>
  );
  return (
    <nav class="pager" aria-label="Pages">
      <span>Page {formatNumber(page)}</span>
      {page > 1 && turnTo(page - 1, "prev", "Previous")}
      {hasMore && turnTo(page + 1, "next", "Next")}
    </nav>
  );
}
