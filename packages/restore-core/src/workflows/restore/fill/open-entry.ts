import { BagItError, type ByteRange, type Digests, type Hasher } from "@bagback/bagit-stream";
import { isStorageError } from "../../../ports/errors.js";
import { mismatchOf } from "../../../shared/copy/mismatch.js";
import { readCopy } from "../../../shared/copy/reading.js";
import type { CopyChoice } from "../../../shared/replicas/choice.js";
import { algorithmsFor } from "../../../shared/replicas/stored-file.js";
import type { RestoreContext } from "../context.js";
import { type Entry, fileOf, type Plan } from "../plan/plan.js";
import type { Cursor, Origin } from "./checkpoints.js";

/** The bytes sent for an entry do not count, so it must be sent again from its start. */
export class ResendEntryError extends Error {
  readonly entry: number;

  constructor(entry: Entry, reason: string) {
    super(`${entry.name} is sent again. ${reason}`);
    this.entry = entry.index;
  }
}

/** An entry that is hashed as it streams, through one part or many. */
export class OpenEntry {
  readonly #entry: Entry;
  readonly #hasher: Hasher;
  readonly #from: Origin;
  /** Whether its hash state can be saved between parts. */
  readonly resumable: boolean;

  private constructor(entry: Entry, hasher: Hasher, resumable: boolean, { copy, version, mixed }: Origin) {
    this.#entry = entry;
    this.#hasher = hasher;
    this.#from = { copy, version, mixed };
    this.resumable = resumable;
  }

  /** Starts at the entry's first byte, or where `saved` left off. */
  static async start(
    { runtime }: RestoreContext,
    { outline }: Plan,
    entry: Entry,
    { resumable, saved }: { resumable: boolean; saved?: Cursor["open"] },
  ): Promise<OpenEntry> {
    const algorithms =
      entry.kind === "stored" ? algorithmsFor(fileOf(entry), outline.algorithms) : outline.algorithms;
    try {
      const hasher = await runtime.hashing.start(algorithms, {
        size: entry.size,
        resumable,
        state: saved?.state,
      });
      return new OpenEntry(entry, hasher, resumable, saved ?? {});
    } catch (error) {
      if (error instanceof BagItError && error.code === "HASH_STATE_INVALID")
        throw new ResendEntryError(entry, error.message);
      throw error;
    }
  }

  hash(chunk: Uint8Array): void | Promise<void> {
    return this.#hasher.update(chunk);
  }

  /** One range of a stored file. If a copy fails midway, the next one carries on from that byte. */
  async *read(
    context: RestoreContext,
    choice: CopyChoice,
    { start, end, borrow }: ByteRange & { borrow?: boolean },
  ): AsyncGenerator<Uint8Array> {
    const from = this.#from;
    for (let position = start; position < end || position === 0; ) {
      const source = choice.next(from.copy);
      const { store, key } = source;
      if (position === 0 || store !== from.copy?.store || key !== from.copy.key) {
        Object.assign(from, { copy: { store, key }, version: undefined, mixed: position > 0 });
      }
      try {
        for await (const chunk of readCopy(
          choice.waitsFor(source, context),
          source,
          { size: this.#entry.size, start: position, end, borrow },
          from,
        )) {
          position += chunk.length;
          yield chunk;
        }
        return;
      } catch (error) {
        choice.recordFailure(source, error);
        if (position > 0 && isStorageError(error, "CHANGED"))
          throw new ResendEntryError(this.#entry, "Its copy was replaced.");
      }
    }
  }

  /**
   * The digests of all that was sent. Throws `ResendEntryError` if a stored file's differ from the
   * registry's.
   */
  async finish(choice: CopyChoice | undefined): Promise<Digests> {
    const digests = await this.#hasher.digest();
    if (this.#entry.kind !== "stored") return digests;
    const mismatch = mismatchOf(fileOf(this.#entry).digests, digests);
    const copy = this.#from.mixed ? undefined : this.#from.copy;
    if (copy && mismatch) choice?.recordFailure(copy, mismatch);
    if (mismatch) throw new ResendEntryError(this.#entry, mismatch.message);
    if (copy) choice?.recordSuccess(copy);
    return digests;
  }

  async save(): Promise<Cursor["open"]> {
    return { ...this.#from, entry: this.#entry.index, state: await this.#hasher.save() };
  }

  discard(): void {
    this.#hasher.discard();
  }
}
