// A deposit, step by step:
// 1. Validate the bag, and compute four digests of each file (validate.ts).
// 2. Compare it with the object on record, to find the files that must be stored (compare.ts).
// 3. Reserve a new key for each of those, so that a crash leaves nothing unknown (reservation.ts).
// 4. Read them again, check them, and write them to every writable store (store.ts).
// 5. Commit, if the object is still the revision that was compared. If not, go back to step 2.
// 6. Remove the copies that were replaced (strays.ts).
// Until step 5 the earlier version is whole, and restores as before.

import type { CallOptions } from "../../ports/storage.js";
import { ArchiveError } from "../../shared/archive-errors.js";
import { ioOf } from "../../shared/host.js";
import { lazily } from "../../shared/iterables.js";
import type { Changes } from "./compare.js";
import { compareWithRecord } from "./compare.js";
import type { DepositContext } from "./context.js";
import type { DepositOptions, DepositResult } from "./options.js";
import type { StoredKeys } from "./record.js";
import { changeOf, tally, unneededCopies } from "./record.js";
import { KeyReservation } from "./reservation.js";
import { storeFiles } from "./store.js";
import { sweepStrays } from "./strays.js";
import type { IncomingBag } from "./validate.js";

export async function requireDepositable(context: DepositContext, { signal }: CallOptions): Promise<void> {
  if (Object.keys(context.writable).length === 0) {
    throw new ArchiveError("READ_ONLY", "Every store of this archive is read-only, so it takes no deposit.");
  }
  await context.requireStores({ signal });
}

async function storeAndCommit(
  context: DepositContext,
  bag: IncomingBag,
  options: DepositOptions,
): Promise<Changes> {
  const stored: StoredKeys = new Map();
  const reservation = await KeyReservation.begin(context);
  try {
    for (;;) {
      const changes = await compareWithRecord(context, bag, options);
      if (!changes) continue;
      const files = changes.files
        .filter(({ kind, file }) => kind !== "unchanged" && !stored.has(file.path))
        .map(({ file }) => ({ file, key: context.runtime.randomId() }));
      await reservation.add(files);
      if (files.length > 0) await storeFiles(context, bag, files, options);
      for (const { file, key } of files) stored.set(file.path, key);
      options.signal?.throwIfAborted();
      const terms = {
        ifRevision: changes.earlier?.revision,
        discard: lazily(() => unneededCopies(context, changes, stored)),
      };
      if (await reservation.commit(changeOf(context, bag, changes, stored), terms)) return changes;
    }
  } finally {
    await reservation.end();
  }
}

/** Steps 2 to 6, for a bag that has been found valid. */
export async function depositValidated(
  context: DepositContext,
  bag: IncomingBag,
  options: DepositOptions,
): Promise<DepositResult> {
  await requireDepositable(context, options);
  const io = ioOf(context, options.signal);
  // First, since what an interrupted deposit left may take up the room that this one needs.
  const before = await sweepStrays(context, io);
  const changes = await storeAndCommit(context, bag, options).catch(async (error) => {
    await sweepStrays(context, { ...ioOf(context), patienceMs: 0 }).catch(() => {});
    throw error;
  });
  const after = await sweepStrays(context, io);
  const sizes = [...changes.kept.values(), ...changes.files.map(({ file }) => file.size)];
  return {
    identifier: bag.identifier,
    files: sizes.length,
    size: sizes.reduce((sum, size) => sum + size, 0),
    ...tally(changes),
    kept: [...changes.kept.keys()],
    warnings: bag.warnings,
    strays: { removed: before.removed + after.removed, left: after.left },
  };
}
