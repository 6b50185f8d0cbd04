// Looks at and above a place for a sign that an archive keeps it: a settings file, or an owner's mark.

import { existsSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { tolerating } from "../../ports/errors.js";
import type { StorageBackend } from "../../ports/storage.js";
import type { IoContext } from "../../shared/copy/reading.js";
import { isSignOfArchive, OWNER_PREFIX } from "../../shared/store-layout.js";
import { callStore } from "../../shared/watchdog.js";
import { realPath, SETTINGS_FILE } from "./layout.js";

/** The search ends at our own home, whose `spaces/` are there to be emptied. */
export async function signAboveFolder(folder: string, home: string): Promise<string | undefined> {
  if (folder === realPath(home)) return undefined;
  if (existsSync(join(folder, SETTINGS_FILE))) return join(folder, SETTINGS_FILE);
  // The folders above a space need not be readable.
  const names = await readdir(join(folder, OWNER_PREFIX)).catch(() => []);
  const mark = names.find((name) => isSignOfArchive(OWNER_PREFIX + name));
  if (mark) return join(folder, OWNER_PREFIX, mark);
  return dirname(folder) === folder ? undefined : signAboveFolder(dirname(folder), home);
}

/** `bucket` is the whole bucket. The right to list it may end at the prefix. */
export async function signAbovePrefix(
  io: IoContext,
  bucket: StorageBackend,
  prefix: string,
): Promise<string | undefined> {
  for (const end of [0, ...Array.from(prefix.matchAll(/\//g), ({ index }) => index + 1)]) {
    const mark = await callStore(io, async (options) => {
      for await (const { key } of bucket.list(prefix.slice(0, end) + OWNER_PREFIX, options))
        if (isSignOfArchive(key)) return key;
      return undefined;
    }).catch(tolerating("DENIED", "INVALID_KEY"));
    if (mark) return bucket.url(mark);
  }
  return undefined;
}
