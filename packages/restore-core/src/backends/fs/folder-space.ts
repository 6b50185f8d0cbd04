import { isUtf8 } from "node:buffer";
import { mkdir, readdir, rmdir, utimes } from "node:fs/promises";
import { join } from "node:path";
import type { Space, SpaceSurvey } from "../../ports/snapshot/spaces.js";
import { ifMissing, ignoring } from "./files.js";
import { DiskStorage } from "./index.js";
import { isPlainPath } from "./root-folder.js";

/** What a DiskStorage itself keeps at the top of a folder. */
const OUR_FOLDERS = /^\.bagback(\/metadata|-work|-upload-[\da-f-]{36})$/;

/** Finds what `list` would silently skip: links, special files, unusable names and empty folders. */
async function survey(root: string, signal: AbortSignal | undefined): Promise<SpaceSurvey> {
  const found: SpaceSurvey = { unfit: [], emptyFolders: 0 };
  async function walk(folder: string): Promise<void> {
    signal?.throwIfAborted();
    const entries = await readdir(join(root, folder), {
      withFileTypes: true,
      encoding: "buffer" as "utf8",
    }).catch(ifMissing);
    if (folder && entries?.length === 0) found.emptyFolders += 1;
    for (const entry of entries ?? []) {
      const path = folder + entry.name;
      const refuse = (problem: string) => found.unfit.push([path, problem]);
      if (!isUtf8(entry.name as unknown as Buffer)) refuse("Its name is not UTF-8.");
      else if (entry.isSymbolicLink()) refuse("It is a symbolic link.");
      else if (entry.isDirectory() && OUR_FOLDERS.test(path)) continue;
      else if (entry.isDirectory() && path === ".bagback") await walk(`${path}/`);
      else if (!isPlainPath(path)) refuse("Bagback keeps that name for its own use.");
      else if (entry.isDirectory()) await walk(`${path}/`);
      else if (!entry.isFile()) refuse("It is not a plain file.");
    }
  }
  await walk("");
  return found;
}

/** A folder as a space. With `bare`, no metadata is written there, so items lose their properties. */
export function folderSpace(root: string, { bare = false }: { bare?: boolean }): Space {
  const backend = new DiskStorage(root, { metadata: !bare });
  return {
    backend,
    keepsProperties: !bare,
    make: async () => void (await mkdir(root, { recursive: bare }).catch(ignoring("EEXIST"))),
    drop: () => rmdir(root).catch(ignoring("ENOENT", "ENOTEMPTY", "EEXIST")),
    disk: {
      survey: ({ signal }) => survey(root, signal),
      async makeFolder(path) {
        // Called only for its check of the key: it throws if the path leads out of the folder.
        await backend.stat(`${path}/_`);
        await mkdir(join(root, path), { recursive: true });
      },
      // Some network shares refuse to set times. The catalogue still has the time, so that is not an error.
      setModified: (key, time) => utimes(join(root, key), time / 1000, time / 1000).catch(() => {}),
    },
  };
}
