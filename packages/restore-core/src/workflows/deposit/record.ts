// What a deposit writes to the registry.

import type { Copy, FileRecord } from "../../ports/registry.js";
import type { ObjectChange } from "../../ports/registry-writer.js";
import { lazily } from "../../shared/iterables.js";
import type { Changes, FileChange } from "./compare.js";
import type { DepositContext } from "./context.js";
import type { EventMaker } from "./events.js";
import { eventsOf } from "./events.js";
import type { IncomingBag } from "./validate.js";

const INGESTED = {
  added: "Stored for the first time",
  changed: "Stored in place of an earlier version",
  rewritten: "Stored again, unchanged",
};

/** The keys that this deposit has filled, by path. */
export type StoredKeys = Map<string, string>;

function recordOf(
  { kind, file, copies }: FileChange,
  key: string | undefined,
  stores: string[],
  event: EventMaker,
) {
  const record: Omit<FileRecord, "identifier"> = { ...file, state: "active", copies };
  if (kind === "unchanged" || key === undefined) return record;
  const { path, digests } = file;
  const events = [
    event("message digest calculation", {
      path,
      detail: "Computed md5, sha1, sha256 and sha512, and checked them against the bag's manifests",
      outcomeDetail: `sha256:${digests.sha256}`,
    }),
    ...stores.map((store, index) =>
      event(index === 0 ? "ingestion" : "replication", {
        path,
        detail: INGESTED[kind],
        outcomeDetail: `${store}/${key}`,
      }),
    ),
  ];
  return { ...record, copies: stores.map((store) => ({ store, key })), events };
}

export function tally({ files }: Changes): Record<FileChange["kind"], number> {
  const counts = { added: 0, changed: 0, rewritten: 0, unchanged: 0 };
  for (const { kind } of files) counts[kind] += 1;
  return counts;
}

/** The object as it will be once the bag is in it. */
export function changeOf(
  context: DepositContext,
  bag: IncomingBag,
  changes: Changes,
  stored: StoredKeys,
): ObjectChange {
  const { identifier, name, description } = bag;
  const stores = Object.keys(context.writable);
  const event = eventsOf(context.runtime, identifier);
  const earlier = changes.earlier?.state === "active" ? changes.earlier : undefined;
  const counts = Object.entries(tally(changes)).map(([kind, count]) => `${count} ${kind}`);
  return {
    object: { ...earlier, ...description, identifier, name, state: "active" },
    files: lazily(function* () {
      for (const change of changes.files) yield recordOf(change, stored.get(change.file.path), stores, event);
    }),
    events: [
      event("ingestion", { detail: "Validated the bag and deposited it", outcomeDetail: counts.join(", ") }),
    ],
  };
}

/** The copies that no file needs once the change is on record. */
export function* unneededCopies(
  { writable }: DepositContext,
  changes: Changes,
  stored: StoredKeys,
): Generator<Copy> {
  for (const { kind, file, copies } of changes.files) {
    const key = stored.get(file.path);
    if (kind !== "unchanged") yield* copies.filter(({ store }) => Object.hasOwn(writable, store));
    // It was stored and yet is unchanged, because another deposit brought the same bytes meanwhile.
    else if (key !== undefined) yield* Object.keys(writable).map((store) => ({ store, key }));
  }
}
