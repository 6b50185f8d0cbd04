// Sends one file of a bag to its new key. Nothing shows there unless the bytes sent are those that were validated.
import { type Digests, hashBytes } from "@bagback/bagit-stream";
import { abortUploads } from "../../copy/copy.js";
import { HELD_BYTES, PART_BYTES, sendParts } from "../../copy/parts.js";
import { type Content, type Copier, statOf } from "../../copy/reading.js";
import { isStorageError } from "../../errors.js";
import type { Metadata, StorageBackend } from "../../ports/storage.js";
import { concat } from "../../support/bytes.js";
import { collect } from "../../support/concurrency.js";
import { callStore, commitAllowance } from "../../support/watchdog.js";
import { bagChanged } from "./content.js";
import type { IncomingFile } from "./examine.js";

/** A write shows no progress, and shares the line with the others, so it gets this many stall timeouts. */
const WRITE_ALLOWANCE = 20;

/** A file, and the new key that it gets in every store. */
export interface Assignment {
  file: IncomingFile;
  key: string;
}

/** A file on its way. */
export interface Parcel extends Assignment {
  from: Content;
  metadata: Metadata;
}

export const goesInParts = ({ size }: IncomingFile): boolean => size > PART_BYTES;

function requireUnchanged(file: IncomingFile, { sha256 }: Digests): void {
  if (sha256 !== file.digests.sha256) throw bagChanged(file.path);
}

/** Reads and hashes it once, however many stores there are. */
export async function sendWhole(
  copier: Copier,
  { file, key, from, metadata }: Parcel,
  stores: readonly StorageBackend[],
): Promise<void> {
  const bytes = concat(await collect(from.read({ start: 0, end: file.size })));
  requireUnchanged(file, await hashBytes(copier.runtime.hashing, ["sha256"], bytes));
  const writes = stores.map((store) =>
    callStore(copier, (options) => store.write(key, bytes, { ...options, metadata }), WRITE_ALLOWANCE),
  );
  // No write may still be under way when a failed deposit is swept.
  await Promise.allSettled(writes);
  await Promise.all(writes);
}

/**
 * The key is new, so this need not look for earlier uploads as `copyObject` does, which on a disk
 * lists the whole store. If it fails, the upload is swept as a stray.
 */
export async function sendInParts(
  copier: Copier,
  { file, key, from, metadata }: Parcel,
  backend: StorageBackend,
  onProgress: (bytes: number) => void,
): Promise<void> {
  const { uploads } = backend;
  const { size } = file;
  // Parts share the line too.
  const patient = { ...copier, stallMs: copier.stallMs * WRITE_ALLOWANCE };
  let tries = 0;
  const upload = await callStore(patient, async (options) => {
    // A try whose reply was lost has left an upload open.
    if (tries++ > 0) await abortUploads(copier, { backend, key });
    return uploads.begin(key, { ...options, metadata });
  });
  const { receipts, digests } = await sendParts(patient, {
    from,
    uploads,
    upload,
    algorithms: ["sha256"],
    partBytes: PART_BYTES,
    heldBytes: HELD_BYTES,
    onProgress,
  });
  requireUnchanged(file, digests);
  try {
    const allowance = Math.max(commitAllowance(size), WRITE_ALLOWANCE);
    await callStore(copier, (options) => uploads.complete(upload, receipts, { ...options, size }), allowance);
  } catch (error) {
    // After a lost reply the upload is gone, and an object at a new key can only be ours.
    if (!isStorageError(error, "UPLOAD_GONE") || !(await statOf(copier, { backend, key }))) throw error;
  }
}
