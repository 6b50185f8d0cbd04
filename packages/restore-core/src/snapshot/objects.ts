// The few things that snapshots do with stored objects, each timed and retried.
import { type Digests, hashBytes } from "@bagback/bagit-stream";
import { abortUploads, copyObject } from "../copy/copy.js";
import { Mismatch, mismatchOf } from "../copy/mismatch.js";
import { type Address, type Content, type Copier, measureObject } from "../copy/reading.js";
import { isStorageError } from "../errors.js";
import type { ListedObject, StorageBackend } from "../ports/storage.js";
import { concat, utf8 } from "../support/bytes.js";
import { forEach } from "../support/concurrency.js";
import { callStore, gather } from "../support/watchdog.js";
import { ALGORITHMS } from "./formats/layout.js";
import type { ProvenFile } from "./records.js";

export const AT_ONCE = 16;
const PIECE_CHARS = 256 * 1024;

export type Listing = Map<string, ListedObject>;

export const digestsOf = ({ md5, sha256 }: ProvenFile): Digests => ({ md5, sha256 });

export const provenAs = (path: string, size: number, { md5 = "", sha256 = "" }: Digests): ProvenFile => ({
  path,
  size,
  md5,
  sha256,
});

/** By key, less the prefix. A bucket or folder that is missing has nothing only if it `mayBeMissing`. */
export async function listAll(
  copier: Copier,
  backend: StorageBackend,
  { prefix = "", mayBeMissing = false } = {},
): Promise<Listing> {
  try {
    const rows = await gather(copier, (options) => backend.list(prefix, options));
    return new Map(rows.map((row) => [row.key.slice(prefix.length), row]));
  } catch (error) {
    if (mayBeMissing && isStorageError(error, "BUCKET_MISSING")) return new Map();
    throw error;
  }
}

/** The key of any one object, without listing them all. */
export function anyKey(copier: Copier, backend: StorageBackend): Promise<string | undefined> {
  return callStore(copier, async (options) => {
    for await (const { key } of backend.list("", options)) return key;
    return undefined;
  });
}

export const remove = (copier: Copier, { backend, key }: Address): Promise<void> =>
  callStore(copier, (options) => backend.remove(key, options));

/** Removes the objects and the open uploads under a prefix of ours, except those to `keep`. */
export async function removeUnder(
  copier: Copier,
  { backend, key: prefix }: Address,
  keep: (path: string) => boolean = () => false,
): Promise<void> {
  await abortUploads(copier, { backend, key: prefix });
  const paths = [...(await listAll(copier, backend, { prefix })).keys()].filter((path) => !keep(path));
  await forEach(paths, { width: AT_ONCE, signal: copier.signal }, (path, signal) =>
    remove({ ...copier, signal }, { backend, key: prefix + path }),
  );
}

/** Reads an object, and says how it differs from `file`. Undefined if it does not. */
export async function flawOf(copier: Copier, object: Address, file: ProvenFile): Promise<string | undefined> {
  const look = async (): Promise<string | undefined> => {
    const { digests } = await measureObject(copier, { ...object, size: file.size }, ALGORITHMS);
    return mismatchOf(digestsOf(file), digests)?.message;
  };
  try {
    // Bytes can be spoiled on their way to us, too.
    return (await look()) && (await look());
  } catch (error) {
    if (isStorageError(error, "NOT_FOUND")) return "It is missing.";
    if (error instanceof Mismatch || isStorageError(error, "CHANGED")) return error.message;
    throw error;
  }
}

/** Publishes the copy only if it has the digests of `file`. */
export async function copyProven(
  copier: Copier,
  from: Address,
  to: Address,
  file: ProvenFile,
): Promise<void> {
  await copyObject(copier, { from, to, size: file.size, digests: digestsOf(file) });
}

/** One content after another. */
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

/** Writes `directory.key + path`. */
export async function writeText(
  copier: Copier,
  directory: Address,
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
  const { size, digests } = await copyObject(copier, {
    from,
    to: within(directory, path),
    algorithms: ALGORITHMS,
  });
  return provenAs(path, size, digests);
}

export async function describeText({ runtime }: Copier, path: string, text: string): Promise<ProvenFile> {
  const bytes = utf8(text);
  return provenAs(path, bytes.length, await hashBytes(runtime.hashing, ALGORITHMS, bytes));
}

export async function readWhole(copier: Copier, { backend, key }: Address): Promise<Uint8Array> {
  return concat(await gather(copier, async (options) => (await backend.read(key, options)).body));
}

export const within = ({ backend, key }: Address, path: string): Address => ({ backend, key: key + path });
