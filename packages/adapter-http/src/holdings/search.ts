import type { FileRecord } from "@bagback/restore-core";
import type { SqlRegistry } from "@bagback/restore-core/sqlite";
import { matcherOf } from "../ui/matching.js";

export const MOST_SEARCHED = 100_000;
const MOST_FOUND = 20;

export interface FoundFiles {
  files: FileRecord[];
  /** Why the search ended early, if it did. */
  cut?: "enough" | "too many";
}

/** The first files, of any object, whose path or identifier a query names. */
export async function findFiles(
  registry: SqlRegistry,
  query: string,
  signal: AbortSignal,
): Promise<FoundFiles> {
  const named = await registry.getFile(query);
  if (named) return { files: [named] };
  const matches = matcherOf(query);
  const files: FileRecord[] = [];
  let searched = 0;
  for await (const object of registry.listObjects({ signal })) {
    for await (const file of registry.listFiles(object, { events: false, signal })) {
      if (searched++ === MOST_SEARCHED) return { files, cut: "too many" };
      if (file.state === "deleted" || !matches(file.path)) continue;
      if (files.length === MOST_FOUND) return { files, cut: "enough" };
      files.push(file);
    }
  }
  return { files };
}
