import { type Algorithm, BagItError, isAlgorithm, type Report } from "@bagback/bagit-stream";
import { isRecoveryError } from "../../../ports/recovery/errors.js";
import type { MeasuredFile } from "../../../ports/recovery/store.js";
import { concat, fromUtf8 } from "../../../shared/bytes.js";
import { collect } from "../../../shared/concurrency.js";
import { byPath } from "../../../shared/text.js";
import type { RecoveryContext } from "../context.js";

/** A manifest larger than this is validated, but not kept for comparing. */
const MAX_KEPT_MANIFEST_BYTES = 256 * 1024 * 1024;

/** What one pass over a bag showed. */
export interface ParsedBag {
  /** Absent if the package could not be unpacked. */
  report?: Report;
  /** Why it could not be unpacked. */
  fault?: string;
  /** The files that were read, tag files included. */
  files: MeasuredFile[];
  /** The text of each payload manifest. */
  manifests: Map<Algorithm, string>;
}

/**
 * Wraps a stream so that a reader cannot close it, and keeps its error. The owner can then read the rest,
 * and can tell a storage fault from a damaged archive.
 */
export class BorrowedStream implements AsyncIterable<Uint8Array> {
  failure: unknown;
  readonly #chunks: AsyncIterator<Uint8Array>;

  constructor(chunks: AsyncIterable<Uint8Array>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    return { next: () => this.#next() };
  }

  /** Reads to the end, so that checks at the end of the stream run. */
  async drain(): Promise<void> {
    while (!(await this.#next()).done);
  }

  async close(): Promise<void> {
    await this.#chunks.return?.();
  }

  async #next(): Promise<IteratorResult<Uint8Array>> {
    try {
      return await this.#chunks.next();
    } catch (error) {
      this.failure ??= error;
      throw error;
    }
  }
}

export function manifestAlgorithm(
  path: string,
  pattern: RegExp = /^manifest-(\w+)\.txt$/,
): Algorithm | undefined {
  const name = pattern.exec(path)?.[1] ?? "";
  return isAlgorithm(name) ? name : undefined;
}

/** Validates the bag in a tar or tar.gz. Nothing is unpacked to a disk, so no entry can land anywhere. */
export async function readTar(
  context: RecoveryContext,
  bytes: AsyncIterable<Uint8Array>,
  algorithms: readonly Algorithm[],
): Promise<ParsedBag> {
  const tar = new BorrowedStream(bytes);
  const files: MeasuredFile[] = [];
  const manifests = new Map<Algorithm, string>();
  const reader = context.readBag(tar, {
    streamAlgorithms: algorithms,
    signal: context.signal,
    onFile: ({ path, size, digests }) => files.push({ path, size, sha256: digests.sha256 as string }),
  });
  try {
    for await (const { path, size, content } of reader) {
      const algorithm = size <= MAX_KEPT_MANIFEST_BYTES && manifestAlgorithm(path);
      // A manifest that cannot be read shows in the report.
      const chunks = algorithm && (await collect(content).catch(() => undefined));
      if (algorithm && chunks) manifests.set(algorithm, fromUtf8(concat(chunks)));
    }
    const report = await reader.report();
    if (report.valid) await tar.drain();
    if (tar.failure) throw tar.failure;
    return { report, files: files.sort(byPath), manifests };
  } catch (error) {
    context.signal?.throwIfAborted();
    const cause = tar.failure ?? error;
    const isUnsafeName = cause instanceof BagItError && cause.code === "INVALID_ENTRY";
    if (!isUnsafeName && !isRecoveryError(cause, "INVALID_PACKAGE")) throw cause;
    return { fault: cause.message, files: files.sort(byPath), manifests };
  } finally {
    await tar.close();
  }
}
