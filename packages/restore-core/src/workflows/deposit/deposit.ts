import { type Context, ioOf } from "../../archive/context.js";
import { requireWritableStores } from "../../backends/places/open.js";
import type { FileRecord } from "../../ports/registry.js";
import { ArchiveError } from "../../shared/archive-errors.js";
import { type Changes, type FileChange, findChanges } from "./changes.js";
import { type EventMaker, eventsOf } from "./events.js";
import { checkRequest, type IncomingBag, withExamined } from "./examine.js";
import type { BagToDeposit, DepositOptions, DepositResult } from "./options.js";
import { goesInParts } from "./send.js";
import { storeFiles } from "./store.js";
import type { Hold } from "./strays.js";

const INGESTED = {
  added: "Stored for the first time",
  changed: "Stored in place of an earlier version",
  rewritten: "Stored again, unchanged",
};

/** The keys that this deposit has filled, by path. */
type Stored = Map<string, string>;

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

function tally({ files }: Changes): Record<FileChange["kind"], number> {
  const counts = { added: 0, changed: 0, rewritten: 0, unchanged: 0 };
  for (const { kind } of files) counts[kind] += 1;
  return counts;
}

/** Switches the object over in one transaction. False if it is no longer the revision that was compared. */
function commit(context: Context, bag: IncomingBag, changes: Changes, stored: Stored, hold: Hold): boolean {
  const { db, registry, strays, runtime } = context;
  const { identifier, name, description } = bag;
  const stores = Object.keys(context.writable);
  const event = eventsOf(runtime, identifier);

  function* files(): Generator<Omit<FileRecord, "identifier">> {
    for (const change of changes.files) {
      const key = stored.get(change.file.path);
      // A file is stored and yet unchanged if another deposit brought the same bytes meanwhile.
      const spare = key === undefined ? [] : stores.map((store) => ({ store, key }));
      for (const copy of change.kind === "unchanged" ? spare : change.copies) strays.discard(copy);
      yield recordOf(change, key, stores, event);
    }
  }

  return db.write(() => {
    const current = db.get<{ revision: string }>("SELECT revision FROM objects WHERE identifier = ?", [
      identifier,
    ]);
    if (current?.revision !== changes.earlier?.revision) return false;
    hold.settle();
    const earlier = changes.earlier?.state === "active" ? changes.earlier : undefined;
    const counts = Object.entries(tally(changes)).map(([kind, count]) => `${count} ${kind}`);
    registry.record({
      object: { ...earlier, ...description, identifier, name, state: "active" },
      files: files(),
      events: [
        event("ingestion", {
          detail: "Validated the bag and deposited it",
          outcomeDetail: counts.join(", "),
        }),
      ],
    });
    return true;
  });
}

async function storeAndRecord(context: Context, bag: IncomingBag, options: DepositOptions): Promise<Changes> {
  const stored: Stored = new Map();
  const hold = context.strays.hold();
  try {
    // It goes round again only when another command has changed the same object.
    for (;;) {
      const changes = await findChanges(context, bag, options);
      if (!changes) continue;
      const assignments = changes.files
        .filter(({ kind, file }) => kind !== "unchanged" && !stored.has(file.path))
        .map(({ file }) => ({ file, key: context.runtime.randomId() }));
      hold.add(
        assignments.flatMap(({ file, key }) =>
          Object.keys(context.writable).map((store) => ({
            store,
            key,
            multipart: goesInParts(file),
          })),
        ),
      );
      if (assignments.length > 0) await storeFiles(context, bag, assignments, options);
      for (const { file, key } of assignments) stored.set(file.path, key);
      options.signal?.throwIfAborted();
      if (commit(context, bag, changes, stored, hold)) return changes;
    }
  } finally {
    hold.release();
  }
}

/** Stores and records a bag that has been found valid. */
export async function depositExamined(
  context: Context,
  bag: IncomingBag,
  options: DepositOptions,
): Promise<DepositResult> {
  const { signal } = options;
  // First, since what an interrupted deposit left may take up the room that this one needs.
  const before = await context.strays.sweep(ioOf(context, signal));
  const changes = await storeAndRecord(context, bag, options).catch(async (error) => {
    await context.strays.sweep({ ...ioOf(context), patienceMs: 0 }).catch(() => {});
    throw error;
  });
  const object = await context.registry.getObject(bag.identifier);
  const after = await context.strays.sweep(ioOf(context, signal));
  return {
    identifier: bag.identifier,
    files: object?.fileCount ?? 0,
    size: object?.size ?? 0,
    ...tally(changes),
    kept: changes.kept,
    warnings: bag.warnings,
    strays: { removed: before.removed + after.removed, left: after.left },
  };
}

export async function requireDepositable(context: Context, signal: AbortSignal | undefined): Promise<void> {
  if (Object.keys(context.writable).length === 0) {
    throw new ArchiveError("READ_ONLY", "Every store of this archive is read-only, so it takes no deposit.");
  }
  await requireWritableStores(context, signal);
}

export async function deposit(
  context: Context,
  source: BagToDeposit,
  options: DepositOptions,
): Promise<DepositResult> {
  checkRequest(context.folder, source, options);
  await requireDepositable(context, options.signal);
  return withExamined(source, options, (bag) => depositExamined(context, bag, options));
}
