import { noticeCookie } from "./cookies.js";
import type { Ctx } from "./feature.js";

/** Short enough for a cookie, even when every character is percent-encoded. */
const NOTICE_CHARS = 300;

/** Users' text goes in the query: in a path, a browser would act on `..`. Empty values are left out. */
export function linkTo(path: string, query: Record<string, string | number | undefined> = {}): string {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    value ? [[name, String(value)] as [string, string]] : [],
  );
  return pairs.length > 0 ? `${path}?${new URLSearchParams(pairs).toString().replaceAll("%2F", "/")}` : path;
}

/** Answers a form by sending the browser on, with a line that the next page shows. */
export function goTo(c: Ctx, path: string, notice?: string): Response {
  if (notice) noticeCookie.set(c, [...notice].slice(0, NOTICE_CHARS).join(""));
  return c.redirect(c.var.site.basePath + path, 303);
}
