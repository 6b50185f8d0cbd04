// Lists, reads and writes stored objects, with timeouts and retries.
import { type Digests, hashBytes } from "@bagback/bagit-stream";
import { isStorageError } from "../../ports/errors.js";
import type { ProvenFile } from "../../ports/snapshot/records.js";
import type { ListedObject, StorageBackend } from "../../ports/storage.js";
import { concat, utf8 } from "../../shared/bytes.js";
import { copyObject } from "../../shared/copy/copy.js";
import { Mismatch, mismatchOf } from "../../shared/copy/mismatch.js";
import {
  type Content,
  type IoContext,
  measureObject,
  type ObjectAddress,
} from "../../shared/copy/reading.js";
import { callStore, gather } from "../../shared/watchdog.js";
import { ALGORITHMS } from "./formats/layout.js";

export const FILE_CONCURRENCY = 16;
const PIECE_CHARS = 256 * 1024;

export type ObjectsByKey = Map<string, ListedObject>;

export const digestsOf = ({ md5, sha256 }: ProvenFile): Digests => ({ md5, sha256 });

export const provenFileOf = (path: string, size: number, { md5 = "", sha256 = "" }: Digests): ProvenFile => ({
  path,
  size,
  md5,
  sha256,
});

/**
 * Lists objects by their keys without the prefix. A missing bucket or folder is an error, or with
 * `mayBeMissing` counts as empty.
 */
export async function listAll(
  io: IoContext,
  backend: StorageBackend,
  { prefix = "", mayBeMissing = false } = {},
): Promise<ObjectsByKey> {
  try {
    const rows = await gather(io, (options) => backend.list(prefix, options));
    return new Map(rows.map((row) => [row.key.slice(prefix.length), row]));
  } catch (error) {
    if (mayBeMissing && isStorageError(error, "BUCKET_MISSING")) return new Map();
    throw error;
  }
}

/** The key of any one object, without listing them all. */
export function anyKey(io: IoContext, backend: StorageBackend): Promise<string | undefined> {
  return callStore(io, async (options) => {
    for await (const { key } of backend.list("", options)) return key;
    return undefined;
  });
}

/** Reads an object, and says how it differs from `file`. Undefined if it does not. */
export async function findDamage(
  io: IoContext,
  object: ObjectAddress,
  file: ProvenFile,
): Promise<string | undefined> {
  const look = async (): Promise<string | undefined> => {
    const { digests } = await measureObject(io, { ...object, size: file.size }, ALGORITHMS);
    return mismatchOf(digestsOf(file), digests)?.message;
  };
  try {
    // A read can be corrupted in transit, so a mismatch counts only if a second read differs too.
    return (await look()) && (await look());
  } catch (error) {
    if (isStorageError(error, "NOT_FOUND")) return "It is missing.";
    if (error instanceof Mismatch || isStorageError(error, "CHANGED")) return error.message;
    throw error;
  }
}

/** Publishes the copy only if it has the digests of `file`. */
export async function copyVerified(
  io: IoContext,
  from: ObjectAddress,
  to: ObjectAddress,
  file: ProvenFile,
): Promise<void> {
  await copyObject(io, { from, to, size: file.size, digests: digestsOf(file) });
}

/** Concatenates contents, without reading them. */
export function joinContents(pieces: readonly Content[]): Content {
  return {
    size: pieces.reduce((sum, { size }) => sum + size, 0),
    async *read({ start, end }, signal) {
      let offset = 0;
      for (const piece of pieces) {
        const range = { start: Math.max(start - offset, 0), end: Math.min(end - offset, piece.size) };
        if (range.start < range.end) yield* piece.read(range, signal);
        offset += piece.size;
      }
    },
  };
}

function contentOfText(text: string): Content {
  const bytes = utf8(text);
  return {
    size: bytes.length,
    async *read({ start, end }) {
      yield bytes.subarray(start, end);
    },
  };
}

/** Writes lines of text to `path` in a directory, and returns the file's size and digests. */
export async function writeText(
  io: IoContext,
  directory: ObjectAddress,
  path: string,
  lines: Iterable<string> | AsyncIterable<string>,
): Promise<ProvenFile> {
  const pieces: Content[] = [];
  let text = "";
  for await (const line of lines) {
    text += line;
    if (text.length < PIECE_CHARS) continue;
    pieces.push(contentOfText(text));
    text = "";
  }
  const from = joinContents([...pieces, contentOfText(text)]);
  const { size, digests } = await copyObject(io, {
    from,
    to: within(directory, path),
    algorithms: ALGORITHMS,
  });
  return provenFileOf(path, size, digests);
}

export async function describeText({ runtime }: IoContext, path: string, text: string): Promise<ProvenFile> {
  const bytes = utf8(text);
  return provenFileOf(path, bytes.length, await hashBytes(runtime.hashing, ALGORITHMS, bytes));
}

export async function readWhole(io: IoContext, { backend, key }: ObjectAddress): Promise<Uint8Array> {
  return concat(await gather(io, async (options) => (await backend.read(key, options)).body));
}

export const within = ({ backend, key }: ObjectAddress, path: string): ObjectAddress => ({
  backend,
  key: key + path,
});
