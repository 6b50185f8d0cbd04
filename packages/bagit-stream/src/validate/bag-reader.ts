import type { Entry, Opener } from "../container/container.js";
import { BagItError } from "../errors.js";
import { Fault, FileFault } from "../fault.js";
import { quoted } from "../text.js";
import { describeFile, type Reading } from "./reading.js";
import type { BagFile, Report, ValidateOptions } from "./types.js";

/** A file of a bag, with its bytes. */
export interface BagEntry extends BagFile {
  /** `directory` only if {@link ReadOptions.directories} asks for them. */
  type: "file" | "directory";
  /**
   * Read it once, before asking for the next entry, or leave it: what is left is still checked. It
   * gives `size` bytes or throws `UNREADABLE`. Only the report says whether they are the right ones.
   */
  content: AsyncIterable<Uint8Array>;
  /**
   * For a hard link in a tar, the earlier path with the same bytes. Copy that if you can: `content`
   * has to read a tar.gz again from its start, and throws if the tar came as a one-way stream.
   */
  sameAs?: string;
}

/** Options for {@link readBag}. */
export interface ReadOptions extends ValidateOptions {
  /** Also gives the folders that the container lists, which is the only way to see empty ones. */
  directories?: boolean | undefined;
}

/** The files of a bag, tag files included, in the order of its container. It can be iterated once. */
export interface BagReader extends AsyncIterable<BagEntry> {
  /** The verdict and the tags. Reads whatever is left. Rejects if a loop over the entries was left early. */
  report(): Promise<Report>;
}

/** Lends a file's bytes to the caller, and checks whatever the caller leaves. */
class Loan implements AsyncIterable<Uint8Array> {
  failure: unknown;
  readonly #reading: Reading;
  readonly #entry: Entry;
  #chunks: AsyncGenerator<Uint8Array> | undefined;
  #ended = false;

  constructor(reading: Reading, entry: Entry) {
    this.#reading = reading;
    this.#entry = entry;
  }

  // It has no `return`, so that a caller's `break` does not stop the hashing.
  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    const isRepeat = this.#chunks !== undefined;
    return { next: () => this.#next(isRepeat) };
  }

  async settle(): Promise<void> {
    this.#ended = true;
    if (this.failure instanceof FileFault) this.#reading.noteFault(this.failure);
    else if (this.failure) throw this.failure;
    else if (this.#chunks) await this.#reading.drain(this.#chunks);
    else if (this.#entry.kind === "file") await this.#reading.skip(this.#entry);
  }

  async release(): Promise<void> {
    this.#ended = true;
    await this.#chunks?.return(undefined);
  }

  async #next(isRepeat: boolean): Promise<IteratorResult<Uint8Array>> {
    if (this.#ended || isRepeat) {
      const message = `The content of ${quoted(this.#entry.path)} can be read only once, before the next entry.`;
      throw new BagItError("READER_MISUSED", message);
    }
    if (this.#entry.kind === "directory") return { done: true, value: undefined };
    try {
      if (this.failure) throw this.failure;
      this.#chunks ??= this.#reading.content(this.#entry);
      return await this.#chunks.next();
    } catch (error) {
      this.failure = error;
      throw error instanceof Fault ? new BagItError("UNREADABLE", error.message, { cause: error }) : error;
    }
  }
}

export function readWith(reading: Reading, opener: Opener, directories = false): BagReader {
  let report: Report | undefined;
  let failure: unknown;

  async function* entries(): AsyncGenerator<BagEntry> {
    let loan: Loan | undefined;
    try {
      await reading.open(opener);
      for await (const entry of reading.entries()) {
        const type = entry.kind === "directory" ? "directory" : "file";
        if (type === "directory" && !directories) continue;
        const sameAs = reading.sameAs(entry);
        loan = new Loan(reading, entry);
        yield { ...describeFile(entry), type, content: loan, ...(sameAs !== undefined && { sameAs }) };
        await loan.settle();
      }
      report = reading.conclude();
    } catch (error) {
      failure = error;
      if (!(error instanceof Fault)) throw error;
    } finally {
      failure ??= loan?.failure;
      if (failure instanceof Fault) report ??= reading.conclude(failure);
      await loan?.release();
      await reading.close();
    }
  }

  const iterator = entries();
  return {
    [Symbol.asyncIterator]: () => iterator,
    async report() {
      while (!(await iterator.next()).done);
      if (report) return report;
      throw (
        failure ?? new BagItError("READER_MISUSED", "There is no verdict: the bag was not read to its end.")
      );
    },
  };
}
