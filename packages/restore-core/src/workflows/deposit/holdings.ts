// What an object holds in all its versions, as of one revision.

import { ifListingChanged } from "../../ports/errors.js";
import type { EarlierFile } from "../../ports/history.js";
import type { FileRecord } from "../../ports/registry.js";
import { collect } from "../../shared/concurrency.js";
import type { DepositContext } from "./context.js";

export interface ObjectHoldings {
  active: FileRecord[];
  /** The files of earlier versions whose bytes are still kept. */
  earlier: EarlierFile[];
}

export async function holdingsOf(
  { registry, history }: DepositContext,
  identifier: string,
): Promise<ObjectHoldings> {
  for (;;) {
    const object = await registry.getObject(identifier);
    if (!object) return { active: [], earlier: [] };
    try {
      const files = await collect(registry.listFiles(object, { events: false }));
      const earlier = await collect(history.listEarlierFiles(identifier));
      const isUnchanged = (await registry.getObject(identifier))?.revision === object.revision;
      if (isUnchanged) return { active: files.filter(({ state }) => state === "active"), earlier };
    } catch (error) {
      ifListingChanged(error);
    }
  }
}

export const keysIn = (files: readonly Pick<FileRecord, "copies">[]): Set<string> =>
  new Set(files.flatMap(({ copies }) => copies.map(({ key }) => key)));

export const totalsOf = (files: readonly { size: number }[]): { files: number; size: number } => ({
  files: files.length,
  size: files.reduce((sum, { size }) => sum + size, 0),
});

/** The earlier files that take up room of their own, each once. */
export function onlyInEarlierVersions({ active, earlier }: ObjectHoldings): EarlierFile[] {
  const counted = keysIn(active);
  return earlier.filter(({ copies }) => {
    const isNew = copies.some(({ key }) => !counted.has(key));
    for (const { key } of copies) counted.add(key);
    return isNew;
  });
}

export const supersededFiles = async (context: DepositContext, identifier: string): Promise<EarlierFile[]> =>
  onlyInEarlierVersions(await holdingsOf(context, identifier));
