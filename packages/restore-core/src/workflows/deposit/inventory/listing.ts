// Asks every store which heads it has. Stores are compared by listing, since a head may be too cold to read.

import { StorageError } from "../../../ports/errors.js";
import type { CallOptions, ListedObject, StorageBackend } from "../../../ports/storage.js";
import type { IoContext } from "../../../shared/copy/reading.js";
import { ioOf } from "../../../shared/host.js";
import { SECOND } from "../../../shared/time.js";
import { gather } from "../../../shared/watchdog.js";
import type { InventoryContext } from "../context.js";
import { HEADS_PREFIX, headsIn, isHeadName } from "./format.js";

/** A command that only reads does not wait longer than this for a store, when others may serve. */
const GLANCE_MS = 5 * SECOND;

/** The heads in the stores, as of one listing. */
export interface HeadListing {
  /** By an object's folder and a head's name, the stores that have it. */
  heads: Map<string, Map<string, string[]>>;
  /** Why each store that could not be listed could not. */
  unlisted: Map<string, string>;
}

/** `patient` is for commands that change the archive, which bear with a store's passing faults. */
export type ListingOptions = CallOptions & { patient: boolean };

export function ioFor(context: InventoryContext, { patient, signal }: ListingOptions): IoContext {
  const io = ioOf(context, signal);
  return patient ? io : { ...io, patienceMs: 0, stallMs: Math.min(io.stallMs, GLANCE_MS) };
}

export function addHeads({ heads }: HeadListing, store: string, objects: readonly ListedObject[]): void {
  for (const { key } of objects) {
    const [folder = "", name = "", ...rest] = key.slice(HEADS_PREFIX.length).split("/");
    if (!key.startsWith(HEADS_PREFIX) || rest.length > 0 || !isHeadName(name)) continue;
    const ofObject = heads.get(folder) ?? new Map<string, string[]>();
    heads.set(folder, ofObject.set(name, [...(ofObject.get(name) ?? []), store]));
  }
}

/** Lists the heads of one object, or without `folder` of all. A store that fails is noted, and fails nothing. */
export async function listHeads(
  io: IoContext,
  { inventories, requireMounted }: InventoryContext,
  folder?: string,
): Promise<HeadListing> {
  const listing: HeadListing = { heads: new Map(), unlisted: new Map() };
  const prefix = folder === undefined ? HEADS_PREFIX : headsIn(folder);
  async function list(store: StorageBackend): Promise<ListedObject[]> {
    const objects = await gather(io, (options) => store.list(prefix, options));
    // A disk that is not mounted lists nothing too, and may have a later version.
    if (objects.length === 0) await requireMounted?.(store, { signal: io.signal });
    return objects;
  }
  const lists = await Promise.all(
    Object.entries(inventories).map(async ([name, store]) => {
      const objects = await list(store).catch((error) => {
        if (!(error instanceof StorageError)) throw error;
        listing.unlisted.set(name, error.message);
        return [];
      });
      return [name, objects] as const;
    }),
  );
  for (const [name, objects] of lists) addHeads(listing, name, objects);
  return listing;
}
