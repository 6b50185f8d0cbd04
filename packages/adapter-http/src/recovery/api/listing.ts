import type { Ctx } from "../../frame/feature.js";
import { linkTo } from "../../frame/links.js";
import { Refusal } from "../../frame/refusal.js";

const DEFAULT_LIMIT = 20;
const MOST_ROWS = 1000;

export interface Window {
  offset: number;
  limit: number;
}

function countIn(c: Ctx, name: string, otherwise: number): number {
  const text = c.req.query(name) ?? String(otherwise);
  if (!/^\d{1,15}$/.test(text)) throw new Refusal(400, `The ${name} must be a whole number, from 0.`);
  return Number(text);
}

/** The rows that are asked for. A limit of 0 means as many as are allowed. */
export const windowOf = (c: Ctx): Window => ({
  offset: countIn(c, "offset", 0),
  limit: Math.min(countIn(c, "limit", DEFAULT_LIMIT) || MOST_ROWS, MOST_ROWS),
});

/** One page of a list that has `total` rows. */
export function listing(c: Ctx, objects: object[], total: number): Response {
  const { offset, limit } = windowOf(c);
  // Clients add these links to their own base URL and send nothing more, so credentials stay in them.
  const path = c.req.path.slice(c.var.site.basePath.length);
  const from = (start: number): string => linkTo(path, { ...c.req.query(), limit, offset: start });
  const next = offset + limit < total ? from(offset + limit) : null;
  const previous = offset > 0 ? from(Math.max(offset - limit, 0)) : null;
  return c.json({ meta: { limit, next, offset, previous, total_count: total }, objects });
}

/** One page of a list that is at hand whole. */
export function listingOf(c: Ctx, all: object[]): Response {
  const { offset, limit } = windowOf(c);
  return listing(c, all.slice(offset, offset + limit), all.length);
}
