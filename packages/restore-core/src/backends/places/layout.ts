import { realpathSync, statSync } from "node:fs";
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import { ifMissing } from "../fs/files.js";

export const SETTINGS_FILE = "bagback.json";
export const DATABASE_FILE = "registry.sqlite";

/** Stands for the depositor in the restoration bucket's name. */
export const INSTITUTION = "{institution}";

// Folders are named after APTrust's buckets.
export const STORAGE_BUCKET = "aptrust.preservation.storage";
export const STATE_BUCKET = "aptrust.prod.staging";
export const RESTORE_BUCKET = `aptrust.restore.${INSTITUTION}`;
export const PRESERVATION_BUCKET = /^aptrust[.-](.+[.-])?(preservation|wasabi)[.-]/;

/** Where recovery keeps whole packages in a store, beside the files of bags. */
export const PACKAGES_PREFIX = "aips/";

export function replicaBucket(index: number): string {
  return `aptrust.preservation.${index === 0 ? "oregon" : `replica-${index + 1}`}`;
}

function statOf(path: string) {
  try {
    return statSync(path);
  } catch (error) {
    return ifMissing(error);
  }
}

export const exists = (path: string): boolean => statOf(path) !== undefined;
export const isFolder = (path: string): boolean => statOf(path)?.isDirectory() ?? false;

/** The absolute path with every link followed, as far as it exists. */
export function realPath(path: string): string {
  const absolute = resolve(path);
  try {
    return realpathSync.native(absolute);
  } catch {
    return dirname(absolute) === absolute ? absolute : join(realPath(dirname(absolute)), basename(absolute));
  }
}

/** Whether `path` is `folder` or lies somewhere under it. */
export function isWithin(path: string, folder: string): boolean {
  const way = relative(realPath(folder), realPath(path));
  return way !== ".." && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

/** How the settings spell a folder: relative if it is in the archive, so that the two can move together. */
export function spellFolder(path: string, archive: string): string {
  if (!isWithin(path, archive)) return resolve(path);
  return relative(realPath(archive), realPath(path)).replaceAll(sep, "/");
}
