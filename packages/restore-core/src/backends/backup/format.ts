// A backup is a BagIt bag, so that any validator can check it. Its payload is the databases, the settings and
// the pointer files. The first two have a suffix, so that nothing takes the folder for an archive.

import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { printable } from "@bagback/bagit-stream";
import { validateBag } from "@bagback/bagit-stream/node";
import type { CallOptions } from "../../ports/storage.js";
import { ArchiveError } from "../../shared/archive-errors.js";
import { listed } from "../../shared/text.js";
import { BACKUP_FILE, exists } from "../places/layout.js";

export const BACKUP_FORMAT = 1;
export const PAYLOAD = "data";
export const POINTERS = "pointers";

export const savedName = (name: string): string => `${name}.backup`;

/** What a backup says of itself. */
export interface BackupInfo {
  /** The folder that the archive was in. */
  archive: string;
  /** The same in all backups of one archive, wherever it moves. Unset if it could not be written to. */
  lineage?: string;
  /** In milliseconds since 1970. */
  createdAt: number;
  /** The SQLite files that it has, such as `registry.sqlite`. */
  databases: string[];
  /** How many pointer files it has. */
  pointers: number;
  /** The URL of a PostgreSQL archive's database, whose records are not in the backup. */
  postgres?: string;
}

/** Reads every byte of a backup against its manifest. */
export async function checkBackup(folder: string, { signal }: CallOptions): Promise<BackupInfo> {
  const refusal = (predicate: string): ArchiveError =>
    new ArchiveError("INVALID_BACKUP", `${printable(folder)} ${predicate}`);
  const path = join(folder, PAYLOAD, BACKUP_FILE);
  if (!exists(path) || !exists(join(folder, "bagit.txt")))
    throw refusal('is not a backup that "bagback backup" has finished.');
  const { findings } = await validateBag(folder, { signal });
  const faults = findings.filter(({ severity }) => severity === "error");
  if (faults.length > 0)
    throw refusal(`is damaged:${listed(faults.map((fault) => `${fault.path}: ${fault.message}`))}`);
  const { format, ...info } = JSON.parse(await readFile(path, "utf8"));
  if (format === BACKUP_FORMAT) return info;
  throw new ArchiveError(
    "ARCHIVE_TOO_NEW",
    `The backup ${printable(folder)} has format version ${format}, and this release reads up to version ${BACKUP_FORMAT}. Upgrade Bagback.`,
  );
}
