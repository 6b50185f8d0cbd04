// Puts a backup back. SQLite would replay a stale log into whichever file has the old one's name, so each
// database leaves together with its log, and no process may have it open. Nothing is removed, only set aside.

import { chmod, chown, mkdir, mkdtemp, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { printable } from "@bagback/bagit-stream";
import type { CallOptions } from "../../ports/storage.js";
import { ArchiveError, invalidArgument } from "../../shared/archive-errors.js";
import type { ArchiveSettings } from "../../shared/settings/archive.js";
import { ifMissing } from "../fs/files.js";
import { DiskStorage } from "../fs/index.js";
import {
  DATABASE_FILE,
  exists,
  isFolder,
  isWithin,
  isWritable,
  PUT_BACK_NOTE,
  SETTINGS_FILE,
} from "../places/layout.js";
import { readOnlyError } from "../places/read-only.js";
import { hasSettings, readSettings } from "../places/settings-file.js";
import { SCHEMAS } from "../sql/schemas/all.js";
import { isInUse } from "../sql/sqlite/copy.js";
import { fileNameOf } from "../sql/sqlite/database.js";
import { copyInto, explained, files, filesIn, flush } from "./files.js";
import { type BackupInfo, checkBackup, PAYLOAD, POINTERS, savedName } from "./format.js";
import { adoptLineage, requireOwnBackup } from "./lineage.js";

const DATABASES = SCHEMAS.map(fileNameOf);
const SUFFIXES = ["", "-wal", "-shm", "-journal"];

/** Options of {@link Archive.restoreBackup}. */
export interface RestoreBackupOptions extends CallOptions {
  /** The databases to put back, such as `registry.sqlite`. By default all that the backup has. */
  only?: readonly string[];
}

/** A backup that has been put back. */
export interface RestoreBackupReport {
  backup: BackupInfo;
  /** The databases that were put back, and the settings file if it was missing or could not be read. */
  restored: string[];
  /** How many pointer files were missing, and were put back. */
  pointers: number;
  /** The folder that now has the files that were replaced, if any were. */
  setAside?: string;
  warnings: string[];
}

function databasesOf(backup: BackupInfo, only?: readonly string[]): string[] {
  const saved = DATABASES.filter((name) => backup.databases.includes(name));
  const unknown = only?.find((name) => !saved.includes(name));
  if (unknown === undefined) return saved.filter((name) => only?.includes(name) ?? true);
  throw invalidArgument(
    `The backup has no ${printable(unknown)}. It has ${saved.join(", ") || "no database"}.`,
  );
}

/** Undefined if there are none, or they are damaged. */
async function usableSettings(archive: string): Promise<ArchiveSettings | undefined> {
  if (!hasSettings(archive)) return undefined;
  return readSettings(archive).catch((error) => {
    if (error instanceof ArchiveError && error.code === "INVALID_SETTINGS_FILE") return undefined;
    throw error;
  });
}

function requireSameKind(archive: string, settings: ArchiveSettings | undefined, backup: BackupInfo): void {
  if (!settings && !exists(join(archive, DATABASE_FILE))) return;
  const [ours, theirs] = [settings?.database, backup.postgres].map((url) => (url ? "PostgreSQL" : "SQLite"));
  if (ours === theirs) return;
  throw invalidArgument(
    `${printable(archive)} is an archive on ${ours}, and the backup is of one on ${theirs}.`,
  );
}

async function requireUnused(archive: string): Promise<void> {
  for (const name of DATABASES) {
    if (!exists(join(archive, name)) || !(await isInUse(join(archive, name)))) continue;
    const advice = 'Stop "bagback serve" and whatever else has it open, and try again.';
    throw new ArchiveError("ARCHIVE_IN_USE", `The archive ${printable(archive)} is in use. ${advice}`);
  }
}

/** A file keeps the owner and permissions of the one that it replaces, or a server under another user would be shut out. */
async function stage(from: string, to: string, replaced: string): Promise<void> {
  await copyInto(from, to);
  const old = await stat(replaced).catch(ifMissing);
  await chmod(to, ((old ?? (await stat(to))).mode & 0o777) | 0o600);
  const { uid, gid } = old ?? (await stat(dirname(replaced)));
  // Only root may give a file away.
  await chown(to, uid, gid).catch(() => {});
}

/** Gives the folder that the old files went to. While the note is there, the archive does not open. */
async function swapIn(archive: string, draft: string, names: string[]): Promise<string | undefined> {
  const note = join(archive, PUT_BACK_NOTE);
  const wasInterrupted = exists(note);
  await writeFile(
    note,
    'A backup is being put back. If that has stopped, run "bagback backup --restore" again.\n',
  );
  try {
    await files.syncFolder(archive);
    await requireUnused(archive);
  } catch (error) {
    if (!wasInterrupted) await rm(note);
    throw error;
  }
  const old = names
    .flatMap((name) => SUFFIXES.map((end) => name + end))
    .filter((name) => exists(join(archive, name)));
  const aside = old.length > 0 ? await mkdtemp(join(archive, "replaced-")) : undefined;
  if (aside) {
    for (const name of old) await rename(join(archive, name), join(aside, name));
    for (const folder of [aside, archive]) await files.syncFolder(folder);
  }
  for (const name of names) await rename(join(draft, name), join(archive, name));
  await files.syncFolder(archive);
  await rm(note);
  return aside;
}

/** One that is there describes the package as it is stored now, which the backup's may not. */
async function addMissingPointers(payload: string, home: string): Promise<number> {
  const missing = (await filesIn(payload, `${POINTERS}/`)).filter((path) => !exists(join(home, path)));
  const folder = new DiskStorage(home, { metadata: false });
  for (const path of missing)
    await folder.write(path, await readFile(join(payload, path)), { ifAbsent: true });
  return missing.length;
}

async function warningsFor(archive: string, payload: string, backup: BackupInfo): Promise<string[]> {
  const warnings: string[] = [];
  const saved = join(payload, savedName(SETTINGS_FILE));
  if (!(await readFile(saved)).equals(await readFile(join(archive, SETTINGS_FILE))))
    warnings.push(`${SETTINGS_FILE} was kept as it is. It differs from the backup's, ${printable(saved)}.`);
  if (backup.archive !== archive) {
    const advice = 'If this one takes its place, run "bagback store claim".';
    warnings.push(`The backup is of the archive in ${printable(backup.archive)}. ${advice}`);
  }
  const { storage, home = archive } = await readSettings(archive);
  for (const store of storage) {
    const path = "folder" in store && resolve(home, store.folder);
    if (path && !isFolder(path))
      warnings.push(
        `The store ${store.name}, ${printable(path)}, is missing. A backup holds no stored files.`,
      );
  }
  return warnings;
}

/** Checks a backup, and puts it into an archive's folder, which is made if need be. */
export async function putBackBackup(
  archive: string,
  from: string,
  { only, signal }: RestoreBackupOptions,
): Promise<RestoreBackupReport> {
  const backup = await checkBackup(resolve(from), { signal });
  const payload = resolve(from, PAYLOAD);
  if (isWithin(archive, from)) throw invalidArgument(`${printable(archive)} is inside the backup.`);
  if (!isWritable(archive)) throw readOnlyError(archive);
  const settings = await usableSettings(archive);
  requireSameKind(archive, settings, backup);
  await requireOwnBackup(archive, backup);
  const restored = [...databasesOf(backup, only), ...(settings ? [] : [SETTINGS_FILE])];
  let draft: string | undefined;
  try {
    await mkdir(archive, { recursive: true });
    draft = await mkdtemp(join(archive, ".putting-back-"));
    for (const name of restored)
      await stage(join(payload, savedName(name)), join(draft, name), join(archive, name));
    await flush(draft, restored);
    signal?.throwIfAborted();
    await adoptLineage(archive, backup);
    const setAside = await swapIn(archive, draft, restored);
    const { home = archive } = await readSettings(archive);
    const pointers = isFolder(home) ? await addMissingPointers(payload, home) : 0;
    return { backup, restored, pointers, setAside, warnings: await warningsFor(archive, payload, backup) };
  } catch (error) {
    throw explained(error, "The backup was not put back", archive);
  } finally {
    if (draft) await files.removeTree(draft);
  }
}
