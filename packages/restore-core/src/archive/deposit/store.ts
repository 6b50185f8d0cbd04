import { type Part, planParts, printable } from "@bagback/bagit-stream";
import { readBag } from "@bagback/bagit-stream/node";
import { isStorageError } from "../../errors.js";
import type { Metadata, PartReceipt, StorageBackend, Upload } from "../../ports/storage.js";
import { concat, MiB } from "../../support/bytes.js";
import { awaitedLater } from "../../support/concurrency.js";
import { callStore, type Vigilance, type Watchdog } from "../../support/watchdog.js";
import { type Context, vigilanceOf } from "../context.js";
import { ArchiveError } from "../errors.js";
import { metadataOf } from "../metadata.js";
import type { IncomingBag, IncomingFile } from "./examine.js";
import type { DepositOptions } from "./options.js";
import { TaskWindow } from "./window.js";

const PART_BYTES = 8 * MiB;
const IN_FLIGHT = { tasks: 32, bytes: 48 * MiB };
/** A write shows no progress, and shares the line with the others, so it gets this many stall timeouts. */
const WRITE_ALLOWANCE = 20;

/** A file, and the new key that it gets in every store. */
export interface Assignment {
  file: IncomingFile;
  key: string;
}

export const plannedParts = ({ size }: IncomingFile): Part[] => planParts({ size, partBytes: PART_BYTES });

function changed(path: string): ArchiveError {
  return new ArchiveError(
    "BAG_CHANGED",
    `${printable(path)} changed during the deposit, so nothing was deposited.`,
  );
}

/** Like `Promise.all`, but no write is still under way when it rejects. */
async function allEnded<T>(promises: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(promises);
  return Promise.all(promises);
}

async function* watched(chunks: readonly Uint8Array[], watchdog: Watchdog): AsyncGenerator<Uint8Array> {
  for (const chunk of chunks) {
    yield chunk;
    watchdog.arm(WRITE_ALLOWANCE);
  }
}

/** The second reading of a bag, which sends files to every writable store. */
class Storing {
  readonly window: TaskWindow;
  readonly #context: Context;
  readonly #stores: StorageBackend[];
  readonly #vigilance: Vigilance;
  readonly #count: (bytes: number, files: number) => void;

  constructor(
    context: Context,
    signal: AbortSignal | undefined,
    count: (bytes: number, files: number) => void,
  ) {
    this.window = new TaskWindow(IN_FLIGHT, signal);
    this.#context = context;
    this.#stores = Object.values(context.writable);
    this.#vigilance = vigilanceOf(context, this.window.signal);
    this.#count = count;
  }

  /** Resolves once the file has been read. Its writes end in the window. */
  async store(object: string, { file, key }: Assignment, content: AsyncIterable<Uint8Array>): Promise<void> {
    const metadata = metadataOf({ object, ...file });
    const plan = plannedParts(file);
    if (plan.length > 1) return this.#storeInParts({ file, key }, metadata, this.#cut(file, plan, content));
    for await (const { chunks } of this.#cut(file, plan, content)) {
      const bytes = concat(chunks);
      await this.window.add(file.size, async () => {
        await this.#onEach((store, options) => store.write(key, bytes, { ...options, metadata }));
        this.#count(file.size, 1);
      });
    }
  }

  async #storeInParts(
    { file, key }: Assignment,
    metadata: Metadata,
    pieces: AsyncIterable<{ part: Part; chunks: Uint8Array[] }>,
  ): Promise<void> {
    const tried = new Set<StorageBackend>();
    const uploads = await this.#onEach(async (store, options) => {
      // A try whose reply was lost has left an upload open.
      for await (const lost of tried.has(store) ? store.uploads.list(key, options) : []) {
        await store.uploads.abort(lost, options);
      }
      tried.add(store);
      return store.uploads.begin(key, { ...options, metadata });
    });
    const uploadOf = (store: StorageBackend) => uploads[this.#stores.indexOf(store)] as Upload;
    const sending: Promise<PartReceipt[]>[] = [];
    for await (const { part, chunks } of pieces) {
      const { number, start, end } = part;
      await this.window.add(end - start, async () => {
        const sent = this.#onEach((store, options, watchdog) =>
          store.uploads.writePart(
            uploadOf(store),
            { number, start, end },
            watched(chunks, watchdog),
            options,
          ),
        );
        sending.push(awaitedLater(sent));
        await sent;
        this.#count(end - start, 0);
      });
    }
    await this.window.add(0, async () => {
      const receipts = await Promise.all(sending);
      await this.#onEach(async (store, options) => {
        const own = receipts.map((each) => each[this.#stores.indexOf(store)] as PartReceipt);
        await store.uploads
          .complete(uploadOf(store), own, { ...options, size: file.size })
          .catch(async (error) => {
            // After a lost reply the upload is gone. The key is new, so an object there is ours.
            if (!isStorageError(error, "UPLOAD_GONE") || !(await store.stat(key, options))) throw error;
          });
      });
      this.#count(0, 1);
    });
  }

  /** Gathers each part, and keeps the last one back unless the bytes are those that were validated. */
  async *#cut(file: IncomingFile, plan: readonly Part[], content: AsyncIterable<Uint8Array>) {
    const hasher = await this.#context.runtime.hashing.start(["sha256"], { size: file.size });
    try {
      let index = 0;
      let position = 0;
      let chunks = [] as Uint8Array[];
      for await (let chunk of content) {
        await hasher.update(chunk);
        for (let part = plan[index] as Part; part.end < file.size && position + chunk.length >= part.end; ) {
          yield { part, chunks: [...chunks, chunk.subarray(0, part.end - position)] };
          [chunk, position, chunks] = [chunk.subarray(part.end - position), part.end, []];
          part = plan[++index] as Part;
        }
        if (chunk.length > 0) chunks.push(chunk);
        position += chunk.length;
      }
      if ((await hasher.digest()).sha256 !== file.digests.sha256) throw changed(file.path);
      yield { part: plan[index] as Part, chunks };
    } finally {
      hasher.discard();
    }
  }

  #onEach<T>(
    call: (store: StorageBackend, options: { signal: AbortSignal }, watchdog: Watchdog) => Promise<T>,
  ): Promise<T[]> {
    return allEnded(
      this.#stores.map((store) =>
        callStore(this.#vigilance, (options, watchdog) => call(store, options, watchdog), WRITE_ALLOWANCE),
      ),
    );
  }
}

export async function storeFiles(
  context: Context,
  bag: IncomingBag,
  assignments: readonly Assignment[],
  { signal, onProgress }: DepositOptions,
): Promise<void> {
  const waiting = new Map(assignments.map((each) => [each.file.path, each]));
  const totals = {
    bytesTotal: assignments.reduce((sum, { file }) => sum + file.size, 0),
    filesTotal: waiting.size,
  };
  let bytesDone = 0;
  let filesDone = 0;
  const storing = new Storing(context, signal, (bytes, files) => {
    [bytesDone, filesDone] = [bytesDone + bytes, filesDone + files];
    onProgress?.({ phase: "storing", bytesDone, filesDone, ...totals });
  });
  try {
    for await (const entry of readBag(bag.path, { mode: "fast", signal: storing.window.signal })) {
      const assignment = waiting.get(entry.path);
      if (!assignment) continue;
      if (entry.size !== assignment.file.size) throw changed(entry.path);
      await storing.store(bag.identifier, assignment, entry.content);
      waiting.delete(entry.path);
      if (waiting.size === 0) break;
    }
    for (const path of waiting.keys()) throw changed(path);
  } catch (error) {
    storing.window.abort(error);
  }
  await storing.window.drain();
}
