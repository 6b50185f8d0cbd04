import type { Selection } from "./profile.js";

/** Matches a pattern in which `*` stands for anything, without backtracking. */
function matches(pattern: string, path: string): boolean {
  const pieces = pattern.split("*");
  const first = pieces.shift() as string;
  const last = pieces.pop();
  if (last === undefined) return path === first;
  if (!path.startsWith(first)) return false;
  let position = first.length;
  for (const piece of pieces) {
    const found = path.indexOf(piece, position);
    if (found < 0) return false;
    position = found + piece.length;
  }
  return path.length - last.length >= position && path.endsWith(last);
}

/** Whether a selection of files allows a path. A name that ends in `/` allows all that is under it. */
export function allowsFile({ allowed }: Selection, path: string): boolean {
  const name = path.normalize();
  return !allowed || allowed.some((pattern) => matches(pattern.normalize().replace(/\/$/, "/*"), name));
}
