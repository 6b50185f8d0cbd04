// The only code that removes a depositor's objects one by one.

import { isStorageError } from "../../ports/errors.js";
import type { ItemRecord, ProvenFile } from "../../ports/snapshot/records.js";
import type { StoredObject } from "../../ports/storage.js";
import type { IoContext, ObjectAddress } from "../../shared/copy/reading.js";
import { statOf } from "../../shared/copy/reading.js";
import { removeVersion } from "../../shared/remove-version.js";
import { findDamage } from "./objects.js";

/** Removing one of a file's hard links changes the version of the others. */
const MAX_TRIES = 3;

const sorted = (fields: object): string =>
  JSON.stringify(
    Object.entries(fields)
      .filter(([, value]) => value !== undefined)
      .sort(),
  );

/**
 * Whether an object has an item's metadata and headers. If the item has no content type, any will do,
 * because S3 adds a default one.
 */
export function hasProperties({ metadata, headers = {} }: StoredObject, item: ItemRecord): boolean {
  const contentType = item.headers.contentType && headers.contentType;
  return (
    sorted(metadata) === sorted(item.metadata) && sorted({ ...headers, contentType }) === sorted(item.headers)
  );
}

/** Whether an object has these very bytes. It is read, unless its ETag is their MD5. */
export async function hasContent(
  io: IoContext,
  address: ObjectAddress,
  { size, version }: StoredObject,
  file: ProvenFile,
): Promise<boolean> {
  if (size !== file.size) return false;
  if (version.replaceAll('"', "") === file.md5) return true;
  try {
    return !(await findDamage(io, address, file));
  } catch (error) {
    if (isStorageError(error, "COLD")) return false;
    throw error;
  }
}

/**
 * Removes an object if `isPreserved` confirms that the snapshot has it. Only the version that was checked
 * is removed, so a newer write survives.
 */
export async function removeIfPreserved(
  io: IoContext,
  address: ObjectAddress,
  isPreserved: (object: StoredObject) => Promise<boolean>,
): Promise<void> {
  const look = () => statOf(io, address);
  for (let tries = 1; tries <= MAX_TRIES; tries++) {
    const object = await look();
    if (!object || !(await isPreserved(object))) return;
    try {
      return await removeVersion(io, address, object.version, look);
    } catch (error) {
      if (!isStorageError(error, "CHANGED")) throw error;
    }
  }
}
