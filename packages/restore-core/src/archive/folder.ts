import { statSync } from "node:fs";
import { mkdir, opendir } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { printable } from "@bagback/bagit-stream";
import {
  DATABASE_FILE,
  exists,
  INSTITUTION,
  isFolder,
  RESTORE_BUCKET,
  realPath,
  replicaBucket,
  SETTINGS_FILE,
  STATE_BUCKET,
  STORAGE_BUCKET,
  spellFolder,
} from "../backends/places/layout.js";
import { openPlace, requireReachable } from "../backends/places/open.js";
import { writeSettings } from "../backends/places/settings-file.js";
import { connectionOf, DatabaseError, SqliteDatabase } from "../backends/sql/database.js";
import type { CallOptions } from "../ports/storage.js";
import { ArchiveError, invalidArgument } from "../shared/archive-errors.js";
import { type ArchiveSettings, SETTINGS_VERSION, settingsProblems } from "../shared/settings/archive.js";
import type { Place } from "../shared/settings/place.js";
import { listed } from "../shared/text.js";
import type { Host } from "./context.js";

/**
 * Where a new archive keeps things. Each is by default in the archive's own folder. In a folder
 * that is given here, a folder with the bucket's name is made: if its disk goes missing, the
 * empty mount point is then not mistaken for it.
 */
export interface Placement {
  storage?: Place;
  /** Further copies of every file, best first. */
  replicas?: readonly Place[];
  restore?: Place;
}

export function settingsFor(
  archive: string,
  { storage, replicas = [], restore }: Placement,
): ArchiveSettings {
  const placed = (bucket: string, place: Place = { folder: archive }): Place => {
    if (!("folder" in place)) return place;
    const whole = basename(place.folder) === bucket || place.folder.includes(INSTITUTION);
    return { folder: spellFolder(whole ? place.folder : join(place.folder, bucket), archive) };
  };
  const store = (name: string, place?: Place) => ({ name, ...placed(name, place) });
  return {
    version: SETTINGS_VERSION,
    storage: [
      store(STORAGE_BUCKET, storage),
      ...replicas.map((place, index) => store(replicaBucket(index), place)),
    ],
    restore: placed(RESTORE_BUCKET, restore),
  };
}

export const hasSettings = (archive: string): boolean => exists(join(archive, SETTINGS_FILE));

export function holdsRecords(archive: string): boolean {
  if (!exists(join(archive, DATABASE_FILE))) return false;
  const database = new SqliteDatabase(join(archive, DATABASE_FILE));
  try {
    return connectionOf(database).get("SELECT 1 FROM objects LIMIT 1") !== undefined;
  } finally {
    database.close();
  }
}

async function holdsFiles(folder: string): Promise<boolean> {
  if (!isFolder(folder)) return false;
  for await (const { name } of await opendir(folder)) if (!name.startsWith(".")) return true;
  return false;
}

function lostDatabase(archive: string): ArchiveError {
  const message = `The archive ${printable(archive)} has lost its database, ${DATABASE_FILE}.`;
  return new ArchiveError(
    "ARCHIVE_INCOMPLETE",
    `${message} Put back a backup of it, or run "bagback rebuild".`,
  );
}

/** Why a folder that has no settings file is not simply empty, if it is not. */
async function remnantsIn(archive: string): Promise<ArchiveError | undefined> {
  if (holdsRecords(archive)) {
    const message = `The archive ${printable(archive)} has lost its settings file, ${SETTINGS_FILE}.`;
    const advice = 'Put back a backup of it, or run "bagback init" with the same places as before.';
    return new ArchiveError("ARCHIVE_INCOMPLETE", `${message} ${advice}`);
  }
  return (await holdsFiles(join(archive, STORAGE_BUCKET))) ? lostDatabase(archive) : undefined;
}

export function checkSettings(archive: string, settings: ArchiveSettings): void {
  if (exists(archive) && !isFolder(archive)) throw invalidArgument(`${printable(archive)} is not a folder.`);
  const problems = settingsProblems(settings, archive);
  if (problems.length > 0) throw invalidArgument(`The archive cannot be laid out so:${listed(problems)}`);
}

/** Makes the folders, the database and, last, the settings file, whose presence marks an archive. */
export async function makeArchive(
  archive: string,
  settings: ArchiveSettings,
  host: Host,
  signal?: AbortSignal,
): Promise<void> {
  checkSettings(archive, settings);
  // A database that outlived its settings expects its files to be there already.
  const inUse = holdsRecords(archive);
  for (const store of settings.storage) {
    if ("folder" in store && !inUse) continue;
    await requireReachable(store, await openPlace(store, archive, host), { archive, host, signal });
  }
  const folders = [
    STATE_BUCKET,
    ...settings.storage.flatMap((store) => ("folder" in store && !store.readOnly ? [store.folder] : [])),
    ...("folder" in settings.restore ? [restoreRoot(settings.restore.folder)] : []),
  ];
  for (const folder of folders.reverse()) await mkdir(resolve(archive, folder), { recursive: true });
  new SqliteDatabase(join(archive, DATABASE_FILE)).close();
  await writeSettings(archive, settings);
}

/** The folder that must exist for the restore folders to be made in it. */
export function restoreRoot(folder: string): string {
  return folder.includes(INSTITUTION) ? restoreRoot(dirname(folder)) : folder;
}

export function archivePath(folder: string): string {
  if (folder === "") throw invalidArgument("The archive's folder has an empty name.");
  return realPath(folder);
}

export async function requireSettings(archive: string): Promise<void> {
  if (hasSettings(archive)) return;
  throw (
    (await remnantsIn(archive)) ??
    new ArchiveError("NO_ARCHIVE", `There is no archive in ${printable(archive)}.`)
  );
}

/** Never makes one: an empty database would make every deposit seem unknown. */
export function openDatabase(archive: string): SqliteDatabase {
  const path = join(archive, DATABASE_FILE);
  if (!statSync(path, { throwIfNoEntry: false })?.size) throw lostDatabase(archive);
  try {
    return new SqliteDatabase(path);
  } catch (cause) {
    if (!(cause instanceof DatabaseError) || cause.code !== "DATABASE_DAMAGED") throw cause;
    const advice = 'Put back a backup of it, or move it aside and run "bagback rebuild".';
    throw new DatabaseError(cause.code, `${cause.message} ${advice}`, { cause });
  }
}

/** It also gives new settings to a database that has lost its own. */
export async function initArchive(
  archive: string,
  placement: Placement & CallOptions,
  host: Host,
): Promise<void> {
  if (hasSettings(archive)) {
    const message = `${printable(archive)} is an archive already. To change its places, edit ${SETTINGS_FILE}.`;
    throw new ArchiveError("ARCHIVE_EXISTS", message);
  }
  if (!holdsRecords(archive) && (await holdsFiles(join(archive, STORAGE_BUCKET))))
    throw lostDatabase(archive);
  await makeArchive(archive, settingsFor(archive, placement), host, placement.signal);
}

/** True if there is no archive yet. What is left of one is an error. */
export async function isVacant(archive: string): Promise<boolean> {
  if (hasSettings(archive)) return false;
  const remnants = await remnantsIn(archive);
  // Another process may have made the archive, and begun to fill it, in the meantime.
  if (hasSettings(archive)) return false;
  if (remnants) throw remnants;
  return true;
}

/** True if it had to be made. */
export async function ensureArchive(archive: string, host: Host): Promise<boolean> {
  if (!(await isVacant(archive))) return false;
  await makeArchive(archive, settingsFor(archive, {}), host);
  return true;
}
