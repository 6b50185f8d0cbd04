import { readdir } from "node:fs/promises";
import { join, resolve } from "node:path";
import { printable } from "@bagback/bagit-stream";
import { messageOf, StorageError } from "../../ports/errors.js";
import type { CallOptions, StorageBackend } from "../../ports/storage.js";
import { invalidArgument } from "../../shared/archive-errors.js";
import type { Host } from "../../shared/host.js";
import type { ArchiveSettings, StoreSettings } from "../../shared/settings/archive.js";
import type { Place } from "../../shared/settings/place.js";
import { OWNER_PREFIX } from "../../shared/store-layout.js";
import { liesIn } from "./clashes.js";
import { isFolder, isWithin, PRESERVATION_BUCKET, STORAGE_BUCKET, spellFolder } from "./layout.js";
import { openPlace, requireReachable } from "./open.js";
import { settingsFor } from "./placement.js";
import { hasSettings, readSettings } from "./settings-file.js";

/** The settings that a rebuilt archive gets, and which of its stores can be read. */
export interface RebuildSources {
  settings: ArchiveSettings;
  reachable: { name: string; readOnly: boolean; backend: StorageBackend }[];
  /** The others, each with why it was passed over. */
  unreachable: { name: string; readOnly: boolean; message: string }[];
}

async function bucketFoldersIn(folder: string): Promise<string[]> {
  const names = isFolder(folder) ? await readdir(folder) : [];
  return names
    .filter((name) => PRESERVATION_BUCKET.test(name) && isFolder(join(folder, name)))
    .sort((a, b) => Number(b === STORAGE_BUCKET) - Number(a === STORAGE_BUCKET) || a.localeCompare(b));
}

/** An old archive's folder stands for all its stores. */
async function expand(place: Place): Promise<Place[]> {
  if (!("folder" in place)) return [place];
  const folder = resolve(place.folder);
  if (!isFolder(folder)) throw invalidArgument(`There is no folder ${printable(folder)}.`);
  if (hasSettings(folder)) {
    const { storage, home = folder } = await readSettings(folder);
    return storage.map(({ name: _name, readOnly: _readOnly, ...each }) =>
      "folder" in each ? { folder: resolve(home, each.folder) } : each,
    );
  }
  const buckets = await bucketFoldersIn(folder);
  return buckets.length > 0 ? buckets.map((name) => ({ folder: join(folder, name) })) : [{ folder }];
}

/** The stores of an archive that has lost its settings file too. */
async function ownStores(archive: string): Promise<StoreSettings[]> {
  return (await bucketFoldersIn(archive)).map((name) => ({ name, folder: name }));
}

async function holdsAny(
  backend: StorageBackend,
  prefix: string,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  for await (const _ of backend.list(prefix, { signal })) return true;
  return false;
}

/** A store that cannot be listed has no say here, and fails in its turn. */
async function hasMark(
  backends: readonly StorageBackend[],
  signal: AbortSignal | undefined,
): Promise<boolean> {
  if (backends.length < 2) return false;
  const answers = await Promise.allSettled(
    backends.map((backend) => holdsAny(backend, OWNER_PREFIX, signal)),
  );
  return answers.some((answer) => answer.status === "fulfilled" && answer.value);
}

/** An archive writes to all its stores, so one that is empty beside a marked one is a mount point without its disk. */
async function requireNotEmpty(
  { name }: StoreSettings,
  backend: StorageBackend,
  signal: AbortSignal | undefined,
): Promise<void> {
  if (await holdsAny(backend, "", signal)) return;
  const fact = `The store ${name}, ${printable(backend.url(""))}, is empty, though another has been written to.`;
  throw new StorageError("BUCKET_MISSING", `${fact} Is its disk connected?`);
}

/** `known` is the archive's own settings, if it still has them. */
export async function findRebuildSources(
  { home: archive, known, ...host }: Host & { home: string; known: ArchiveSettings | undefined },
  { from = [], database, signal }: CallOptions & { from?: readonly Place[]; database?: string },
): Promise<RebuildSources> {
  const fresh = settingsFor(archive, { database });
  const earlier = known ?? { ...fresh, storage: await ownStores(archive) };
  const storage = [...earlier.storage];
  const named = new Set<StoreSettings>();

  for (const given of from) {
    if ("folder" in given && isWithin(given.folder, archive) && isWithin(archive, given.folder)) continue;
    for (const place of await expand(given)) {
      let store = storage.find((each) => liesIn(each, place, archive) && liesIn(place, each, archive));
      if (!store) {
        let number = 1;
        while (storage.some(({ name }) => name === `source-${number}`)) number += 1;
        const spelled = "folder" in place ? { folder: spellFolder(place.folder, archive) } : place;
        // It may still belong to a live archive, whose files a delete here must not remove.
        store = { name: `source-${number}`, ...spelled, readOnly: true };
        storage.push(store);
      }
      named.add(store);
    }
  }
  if (storage.length === 0)
    throw invalidArgument(`${printable(archive)} names no storage. Say where to rebuild from.`);

  const reachable: RebuildSources["reachable"] = [];
  const unreachable: RebuildSources["unreachable"] = [];
  const opened: [StoreSettings, StorageBackend][] = [];
  for (const store of storage) opened.push([store, await openPlace(store, archive, host)]);
  const writable = opened.filter(([{ readOnly }]) => !readOnly);
  const areMarked = await hasMark(
    writable.map(([, backend]) => backend),
    signal,
  );
  for (const [store, backend] of opened) {
    try {
      await requireReachable(store, backend, { archive, host, signal });
      if (areMarked && !store.readOnly) await requireNotEmpty(store, backend, signal);
      reachable.push({ name: store.name, readOnly: store.readOnly ?? false, backend });
    } catch (cause) {
      if (!(cause instanceof StorageError)) throw cause;
      if (named.has(store) || named.size === 0) {
        const advice =
          storage.length > 1 ? " If it is lost, name only the stores that survive as sources." : "";
        throw new StorageError(cause.code, cause.message + advice, { cause });
      }
      unreachable.push({
        name: store.name,
        readOnly: store.readOnly ?? false,
        message: `The store ${store.name} was not read. ${messageOf(cause)}`,
      });
    }
  }
  const forDeposits = earlier.storage.length === 0 ? fresh.storage : [];
  return { settings: { ...earlier, storage: [...forDeposits, ...storage] }, reachable, unreachable };
}
