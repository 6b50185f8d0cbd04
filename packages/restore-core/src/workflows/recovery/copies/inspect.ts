import { type Algorithm, type Digests, type TarEntry, writeTar } from "@bagback/bagit-stream";
import { StorageError } from "../../../ports/errors.js";
import { RecoveryError } from "../../../ports/recovery/errors.js";
import type { FileTree } from "../../../ports/recovery/store.js";
import { Scope } from "../../../shared/abort.js";
import { awaitedLater, collect } from "../../../shared/concurrency.js";
import { measureObject, readObject } from "../../../shared/copy/reading.js";
import { quoted } from "../../../shared/text.js";
import type { RecoveryContext } from "../context.js";
import { type CopyContents, fileAddress, listCopy, type PackageAddress } from "./address.js";
import { BorrowedStream, manifestAlgorithm, type ParsedBag, readTar } from "./bag.js";

const READ_AHEAD = { files: 16, maxBytes: 512 * 1024 };

/** What one copy holds. */
export interface Inspection {
  address: PackageAddress;
  present: boolean;
  size: number;
  /** Its objects, with the digests of the very bytes that `bag` was read from. */
  listing: FileTree;
  /** The digests of a single-file package. Empty for a folder. */
  digests: Digests;
  oddities: string[];
  /** The validated bag. Absent for a single-file package until {@link openFile} is called. */
  bag?: ParsedBag;
  /** How a 7z is compressed. */
  compression?: string;
}

/** Reads with sha256, which nearly all AIPs use, and once more if the manifests turn out to need more. */
async function withItsAlgorithms(
  known: readonly Algorithm[],
  read: (algorithms: Algorithm[]) => Promise<ParsedBag>,
): Promise<ParsedBag> {
  const guess = [...new Set<Algorithm>(["sha256", ...known])];
  const first = await read(guess);
  const needed = new Set([
    ...guess,
    ...(first.report?.manifests ?? []),
    ...(first.report?.tagManifests ?? []),
  ]);
  return needed.size > guess.length ? read([...needed]) : first;
}

/** A folder as a tar, so that one validator serves every store. Small files are fetched ahead. */
async function* tarOfFolder(
  context: RecoveryContext,
  address: PackageAddress,
  files: CopyContents["files"],
): AsyncGenerator<Uint8Array> {
  const scope = new Scope(context.signal);
  const open = ({ path, size }: CopyContents["files"][number]) =>
    readObject({ ...context, signal: scope.signal }, { ...fileAddress(address, path), size });
  const fetched = new Map<number, Promise<Uint8Array[]>>();
  async function* content(index: number): AsyncGenerator<Uint8Array> {
    for (const [ahead, file] of files.slice(index, index + READ_AHEAD.files).entries()) {
      if (file.size > READ_AHEAD.maxBytes || fetched.has(index + ahead)) continue;
      fetched.set(index + ahead, awaitedLater(collect(open(file))));
    }
    yield* (await fetched.get(index)) ?? open(files[index] as CopyContents["files"][number]);
    fetched.delete(index);
  }
  const entries: (TarEntry & { index: number })[] = [
    // A store that has no folders cannot show an empty payload folder.
    { path: "bag/data", type: "directory", size: 0, mtime: 0, index: -1 },
    ...files.map(({ path, size }, index) => ({
      path: `bag/${path}`,
      type: "file" as const,
      size,
      mtime: 0,
      index,
    })),
  ];
  try {
    yield* writeTar(entries, ({ entry }) => content(entry.index));
  } finally {
    scope.abort(new Error("The rest of the folder is not needed."));
    scope.close();
  }
}

/** Reads a copy. A folder is validated on the way; a single file is only hashed, until {@link openFile}. */
export async function inspect(
  context: RecoveryContext,
  address: PackageAddress,
  algorithm: Algorithm = "sha256",
): Promise<Inspection> {
  const { files, emptyFolders, oddities } = await listCopy(context, address);
  const size = files.reduce((sum, file) => sum + file.size, 0);
  const found = { address, size, oddities, digests: {}, present: files.length + oddities.length > 0 };
  if (!found.present) return { ...found, listing: { files: [], emptyFolders } };
  if (address.form === "folder") {
    const known = files.flatMap(({ path }) => manifestAlgorithm(path, /^(?:tag)?manifest-(\w+)\.txt$/) ?? []);
    const bag = await withItsAlgorithms(known, (all) =>
      readTar(context, tarOfFolder(context, address, files), all),
    );
    return { ...found, bag, listing: { files: bag.files, emptyFolders } };
  }
  const { digests } = await measureObject(context, { ...address, size }, [
    ...new Set(["sha256" as const, algorithm]),
  ]);
  return {
    ...found,
    digests,
    listing: { files: [{ path: "", size, sha256: digests.sha256 as string }], emptyFolders },
  };
}

/** Reads a single-file package again, and throws at its end if it is not the bytes that were inspected. */
async function* readUnchanged(
  context: RecoveryContext,
  { address, size, digests }: Inspection,
): AsyncGenerator<Uint8Array> {
  const hasher = await context.runtime.hashing.start(["sha256"], { size });
  try {
    for await (const chunk of readObject(context, { ...address, size })) {
      await hasher.update(chunk);
      yield chunk;
    }
    if ((await hasher.digest()).sha256 === digests.sha256) return;
    throw new StorageError("CHANGED", `${quoted(address.displayPath)} changed while it was being checked.`);
  } finally {
    hasher.discard();
  }
}

/** Validates the bag in a single file. Throws `PROGRAM_MISSING` if nothing can unpack it. */
export async function openFile(context: RecoveryContext, inspection: Inspection): Promise<Inspection> {
  const { form } = inspection.address;
  const isNative = form !== "7z" && form !== "tar.bz2";
  const unpack = isNative ? (bytes: AsyncIterable<Uint8Array>) => bytes : context.unpackers[form];
  if (!unpack) throw new RecoveryError("PROGRAM_MISSING", `No unpacker for ${form} was given.`);
  let compression: string | undefined;
  const onMethod = (method: string): void => {
    compression = method;
  };
  const bag = await withItsAlgorithms([], async (algorithms) => {
    const bytes = new BorrowedStream(readUnchanged(context, inspection));
    try {
      const reading = await readTar(context, unpack(bytes, { signal: context.signal, onMethod }), algorithms);
      if (reading.report?.valid) await bytes.drain();
      if (bytes.failure) throw bytes.failure;
      return reading;
    } finally {
      await bytes.close();
    }
  });
  return { ...inspection, bag, compression };
}
