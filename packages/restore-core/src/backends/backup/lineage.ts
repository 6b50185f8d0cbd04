// Tells an archive's own backups from another's. Unlike the identity in an owner's mark, this id goes with
// every copy of the folder, and to any folder that a backup is put back into.

import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { printable } from "@bagback/bagit-stream";
import { invalidArgument } from "../../shared/archive-errors.js";
import { hasCode, ifMissing } from "../fs/files.js";
import { exists, isWritable } from "../places/layout.js";
import { SCHEMAS } from "../sql/schemas/all.js";
import { mayHoldRecords } from "../sql/sqlite/copy.js";
import { fileNameOf } from "../sql/sqlite/database.js";
import type { BackupInfo } from "./format.js";

const LINEAGE_FILE = "backups.id";

async function readLineage(archive: string): Promise<string | undefined> {
  return (await readFile(join(archive, LINEAGE_FILE), "utf8").catch(ifMissing))?.trim() || undefined;
}

/** The id for a backup to carry. The first backup makes it, unless the archive cannot be written to. */
export async function lineageOf(archive: string, newId: string): Promise<string | undefined> {
  if (isWritable(archive)) {
    await writeFile(join(archive, LINEAGE_FILE), `${newId}\n`, { flag: "wx", flush: true }).catch((error) => {
      // A full disk is no reason to go without a backup.
      if (!hasCode(error, "EEXIST", "ENOSPC", "EDQUOT")) throw error;
    });
  }
  return readLineage(archive);
}

export async function adoptLineage(archive: string, { lineage }: BackupInfo): Promise<void> {
  if (lineage && lineage !== (await readLineage(archive)))
    await writeFile(join(archive, LINEAGE_FILE), `${lineage}\n`, { flush: true });
}

/** Refuses to replace one archive's records with another's. */
export async function requireOwnBackup(archive: string, backup: BackupInfo): Promise<void> {
  const ours = await readLineage(archive);
  if (!backup.lineage || (ours ? ours === backup.lineage : archive === backup.archive)) return;
  const databases = SCHEMAS.map((schema) => join(archive, fileNameOf(schema)));
  if (!databases.some((path) => exists(path) && mayHoldRecords(path))) return;
  throw invalidArgument(
    `The backup is of another archive, which was in ${printable(backup.archive)}, and ${printable(archive)} has records of its own. Put it back into a new folder. If this folder is to become that archive, first move its .sqlite files, with their logs, out of it.`,
  );
}
