import { createRequire } from "node:module";
import { availableParallelism } from "node:os";
import { setImmediate } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import type { Entry, HashingEvents } from "../container/container.js";
import { FileFault } from "../fault.js";
import type { Algorithm } from "../hash/algorithms.js";
import { quoted } from "../text.js";
import { type HashJob, type Outcome, type Place, runHashJob } from "./file-hashing.js";

const THREADS = Math.min(availableParallelism(), 8);
const SMALL_BYTES = 256 * 1024;
const BATCH_FILES = 256;
// The calling thread takes shorter turns, since it has an event loop to serve.
const INLINE_BATCH_FILES = 32;
// Less work than this is done before a thread has started.
const THREADED_FROM = { files: 1000, bytes: 32 * 1024 * 1024 };

type Runner = (job: HashJob, onBytes: (count: number) => void) => Promise<Outcome[]>;

export function unreadableFile(path: string, reason: string): FileFault {
  return new FileFault("FILE_UNREADABLE", path, `${quoted(path)} cannot be read: ${reason}.`);
}

// Undefined where a bundler has left the script behind.
function workerScript(): string | undefined {
  try {
    return createRequire(import.meta.url).resolve("#file-worker");
  } catch {
    return undefined;
  }
}

const runInline: Runner = async (job, onBytes) => {
  await setImmediate();
  return runHashJob(job, onBytes);
};

function runnerOn(worker: Worker): Runner {
  let current: {
    resolve(outcomes: Outcome[]): void;
    reject(error: unknown): void;
    onBytes(count: number): void;
  };
  worker.on("message", (reply: number | Outcome[]) => {
    try {
      if (typeof reply === "number") current.onBytes(reply);
      else current.resolve(reply);
    } catch (error) {
      current.reject(error);
    }
  });
  let failure: unknown;
  const fail = (error: unknown) => {
    failure ??= error;
    current?.reject(failure);
  };
  worker.on("error", fail).on("exit", () => fail(new Error("A hashing thread has stopped.")));
  return (job, onBytes) =>
    new Promise((resolve, reject) => {
      current = { resolve, reject, onBytes };
      if (failure) reject(failure);
      else worker.postMessage(job);
    });
}

/** Hashes many files side by side. Each thread reads its own, so no content crosses between threads. */
export class FilePool {
  readonly #placeOf: (entry: Entry) => Place;
  readonly #signal: AbortSignal | undefined;
  readonly #stop = () => void this.close();
  #workers: Worker[] = [];
  #runners: Runner[] | undefined;

  constructor(placeOf: (entry: Entry) => Place, signal: AbortSignal | undefined) {
    this.#placeOf = placeOf;
    this.#signal = signal;
  }

  /** Small files go first, in batches, which also finds the sizes of the rest. Returns the files it leaves. */
  async hash(files: Entry[], algorithms: readonly Algorithm[], events: HashingEvents): Promise<Entry[]> {
    const threads = files.length >= THREADED_FROM.files ? this.#threads() : undefined;
    const batch = threads ? BATCH_FILES : INLINE_BATCH_FILES;
    const large = await this.#run(
      threads ?? [runInline],
      files,
      batch,
      { algorithms, maxBytes: SMALL_BYTES },
      events,
    );

    large.sort((a, b) => b.size - a.size);
    let bytes = large.reduce((sum, { size }) => sum + size, 0);
    // A file that outweighs all others is better served by a thread for each algorithm.
    const left = large[0] && large[0].size > 0.75 * bytes ? large.splice(0, 1) : [];
    bytes -= left[0]?.size ?? 0;
    const runners = bytes >= THREADED_FROM.bytes ? this.#threads() : threads;
    if (!runners) return [...left, ...large];
    await this.#run(runners, large, 1, { algorithms, maxBytes: Infinity }, events);
    return left;
  }

  async close(): Promise<void> {
    this.#signal?.removeEventListener("abort", this.#stop);
    await Promise.all(this.#workers.map((worker) => worker.terminate()));
  }

  #threads(): Runner[] | undefined {
    const script = this.#runners ? undefined : workerScript();
    if (script) {
      // The parent's flags, such as --input-type, can be illegal for a script in a file.
      const options = { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 4 } };
      this.#workers = Array.from({ length: THREADS }, () => new Worker(script, options));
      this.#runners = this.#workers.map(runnerOn);
      this.#signal?.addEventListener("abort", this.#stop);
    }
    return this.#runners;
  }

  // Returns the files that were too large for the job.
  async #run(
    runners: Runner[],
    files: Entry[],
    batchFiles: number,
    job: Omit<HashJob, "places">,
    events: HashingEvents,
  ): Promise<Entry[]> {
    const large: Entry[] = [];
    let next = 0;
    // Batches are delivered one after another, so that the caller's callbacks never overlap.
    let delivered = Promise.resolve();
    const deliver = async (batch: Entry[], outcomes: Outcome[], reported: number) => {
      for (const [index, outcome] of outcomes.entries()) {
        const entry = batch[index] as Entry;
        if ("failure" in outcome) {
          await events.onFile(entry, unreadableFile(entry.path, outcome.failure));
          continue;
        }
        entry.size = outcome.size;
        entry.mtime = outcome.mtime ?? entry.mtime;
        if (!outcome.digests) large.push(entry);
        else {
          events.onBytes(outcome.size - reported);
          const pending = events.onFile(entry, outcome.digests);
          if (pending) await pending;
        }
      }
    };
    const work = async (run: Runner) => {
      while (next < files.length) {
        this.#signal?.throwIfAborted();
        const batch = files.slice(next, next + batchFiles);
        next += batchFiles;
        let reported = 0;
        const outcomes = await run({ ...job, places: batch.map(this.#placeOf) }, (count) => {
          reported += count;
          events.onBytes(count);
        });
        delivered = delivered.then(() => deliver(batch, outcomes, reported));
        await delivered;
      }
    };
    try {
      await Promise.all(runners.map(work));
    } catch (error) {
      next = files.length;
      this.#signal?.throwIfAborted();
      throw error;
    }
    return large;
  }
}
