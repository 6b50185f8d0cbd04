import { isUtf8 } from "node:buffer";
import * as fs from "node:fs";
import { lstat, readdir, rmdir } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { messageOf, StorageError } from "../../ports/errors.js";
import type { FolderAccess } from "../../ports/recovery/locations.js";
import { InheritedAccess } from "./access.js";
import { FileOps, hasCode, ifMissing } from "./files.js";
import { RootFolder } from "./root-folder.js";
import { TempFolder } from "./temp-folder.js";

function refuse(cause: unknown): never {
  const isDenied = hasCode(cause, "EACCES", "EPERM", "EROFS");
  throw new StorageError(isDenied ? "DENIED" : "REJECTED", messageOf(cause), { cause });
}

async function walk(
  top: string,
  folder: string,
  found: { emptyFolders: string[]; oddities: string[] },
): Promise<void> {
  // As bytes, since a name that is not UTF-8 cannot be opened by its decoded spelling.
  const options = { withFileTypes: true, encoding: "buffer" } as const;
  const entries = await readdir(join(top, folder), options).catch(ifMissing);
  if (!entries) return;
  if (entries.length === 0 && folder) found.emptyFolders.push(folder);
  for (const entry of entries) {
    const path = folder ? `${folder}/${entry.name}` : String(entry.name);
    if (!isUtf8(entry.name) || !(entry.isDirectory() || entry.isFile())) found.oddities.push(path);
    else if (entry.isDirectory()) await walk(top, path, found);
  }
}

/**
 * Lists, makes and prunes the folders of uncompressed packages under `root`. No link below it is followed.
 */
export function diskFolders(root: string): FolderAccess {
  const top = resolve(root);
  const folder = new RootFolder(top, new FileOps(fs));
  return {
    async survey(key) {
      const found = { emptyFolders: [] as string[], oddities: [] as string[] };
      try {
        if (key === "" || (await lstat(join(top, key))).isDirectory()) await walk(join(top, key), "", found);
        else found.oddities.push("");
      } catch (error) {
        if (!hasCode(error, "ENOENT", "ENOTDIR")) refuse(error);
      }
      return found;
    },
    async make(key) {
      await new InheritedAccess(folder).makeParents(join(top, key, "any")).catch(refuse);
    },
    sweep: () => new TempFolder(folder).sweep().catch(refuse),
    async ownerOf(key) {
      const stats = await lstat(join(top, key)).catch(ifMissing).catch(refuse);
      return stats && `${stats.uid}:${stats.gid}`;
    },
    async prune(key) {
      try {
        for (let path = join(top, key); path !== top; path = dirname(path)) await rmdir(path);
      } catch (error) {
        if (!hasCode(error, "ENOENT", "ENOTDIR", "ENOTEMPTY", "EEXIST")) refuse(error);
      }
    },
  };
}
