import { printable } from "@bagback/bagit-stream";
import { ifListingChanged } from "../../ports/errors.js";
import type { FileRecord, ObjectRecord } from "../../ports/registry.js";
import { ArchiveError } from "../../shared/archive-errors.js";
import { forEach } from "../../shared/concurrency.js";
import { ioOf } from "../../shared/host.js";
import { pathsThatAreFolders } from "../../shared/paths.js";
import { listed, quoted } from "../../shared/text.js";
import { callStore } from "../../shared/watchdog.js";
import type { DepositContext } from "./context.js";
import { sameDigests } from "./metadata.js";
import type { DepositOptions } from "./options.js";
import type { IncomingBag, IncomingFile } from "./validate.js";

const WIDTH = 32;

export interface FileChange {
  kind: "added" | "changed" | "rewritten" | "unchanged";
  file: IncomingFile;
  /** The copies that it has now. */
  copies: FileRecord["copies"];
}

/** How a bag differs from one revision of its object. */
export interface Changes {
  earlier: ObjectRecord | undefined;
  files: FileChange[];
  /** The sizes of the active files that the bag lacks, by path. */
  kept: Map<string, number>;
}

async function isInEveryStore(
  context: DepositContext,
  { copies, size }: FileRecord,
  signal: AbortSignal,
): Promise<boolean> {
  for (const [name, store] of Object.entries(context.writable)) {
    const copy = copies.find((each) => each.store === name);
    const found =
      copy && (await callStore(ioOf(context, signal), (options) => store.stat(copy.key, options)));
    if (found?.size !== size) return false;
  }
  return true;
}

function requireNoConflict(bag: IncomingBag, kept: Iterable<string>): void {
  const clashing = [...pathsThatAreFolders(new Set([...bag.files.keys(), ...kept]))];
  if (clashing.length === 0) return;
  const lines = clashing.map((path) =>
    bag.files.has(path)
      ? `${quoted(path)} is a file in the bag, and a folder in the archive.`
      : `${quoted(path)} is a folder in the bag, and a file in the archive.`,
  );
  const message = `Nothing was deposited. Delete the earlier files from ${printable(bag.identifier)} first:`;
  throw new ArchiveError("PATH_CONFLICT", message + listed(lines));
}

/** Undefined if the object changed while it was being compared. */
export async function compareWithRecord(
  context: DepositContext,
  bag: IncomingBag,
  { rewrite, signal }: DepositOptions,
): Promise<Changes | undefined> {
  const earlier = await context.registry.getObject(bag.identifier, { signal });
  const known = new Map<string, FileChange>();
  const kept = new Map<string, number>();
  try {
    const records = earlier ? context.registry.listFiles(earlier, { events: false, signal }) : [];
    await forEach(records, { width: WIDTH, signal }, async (record, signal) => {
      const { path, copies } = record;
      const file = bag.files.get(path);
      if (record.state === "deleted") return;
      if (!file) return void kept.set(path, record.size);
      const same = sameDigests(record.digests, file.digests);
      const sound =
        same && !rewrite && record.size === file.size && (await isInEveryStore(context, record, signal));
      known.set(path, { kind: sound ? "unchanged" : same ? "rewritten" : "changed", file, copies });
    });
  } catch (error) {
    return ifListingChanged(error);
  }
  if (kept.size > 0) requireNoConflict(bag, kept.keys());
  const files = Array.from(
    bag.files.values(),
    (file): FileChange => known.get(file.path) ?? { kind: "added", file, copies: [] },
  );
  return { earlier, files, kept };
}
