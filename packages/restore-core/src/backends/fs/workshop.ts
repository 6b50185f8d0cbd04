import { createHash } from "node:crypto";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { abortable } from "../../shared/abort.js";
import { DAY, SECOND } from "../../shared/time.js";
import { type Files, hasCode, ifMissing, ignoring } from "./files.js";
import { ageOf, isOrphan, ownedName } from "./owners.js";
import type { Root } from "./root.js";

const LONGEST_HOLD_MS = 5 * SECOND;
const MOST_TRIES = 20;
const LOCK = "lock-";

/** The last call in this process to want each lock, so that only other processes have to be polled. */
const turns = new Map<string, Promise<unknown>>();

export function digestOf(key: string): string {
  return createHash("sha256").update(key).digest("hex");
}

/** What to do under a key's lock. Each step is given the path of the caller's own folder. */
interface LockedWork<T> {
  /** Fills the folder before the lock is taken. */
  prepare?(folder: string): Promise<void>;
  run(folder: string): Promise<T>;
}

/**
 * `.bagback-work/`, where files are prepared and keys are locked. It exists only while in use.
 *
 * A key's lock is a folder that holds its owner's own folder, and the owner makes each change by
 * renaming a file out of that or into it. So a lock can be broken safely at any moment, by deleting
 * the owner's folder: an owner that was only paused finds that its rename fails, and starts again.
 */
export class Workshop {
  readonly #files: Files;
  readonly #path: string;
  #swept = false;

  constructor(root: Root) {
    this.#files = root.files;
    this.#path = join(root.path, ".bagback-work");
  }

  /** Gives `work` a new folder to fill and rename. If it fails, the folder is removed. */
  async withFolder<T>(work: (folder: string) => Promise<T>): Promise<T> {
    if (!this.#swept) await this.sweep();
    const folder = join(this.#path, ownedName());
    try {
      await this.#make(folder);
      return await work(folder);
    } catch (error) {
      await this.#files.removeTree(folder).catch(() => {});
      throw error;
    } finally {
      await this.#files.removeIfEmpty(this.#path);
    }
  }

  /** Runs `work` while no other call, in any process, changes this key. */
  async withLock<T>(key: string, signal: AbortSignal | undefined, work: LockedWork<T>): Promise<T> {
    // Keys that some disks take for one name share a lock.
    const lock = join(this.#path, LOCK + digestOf(key.normalize().toLowerCase()).slice(0, 32));
    const earlier = turns.get(lock) ?? Promise.resolve();
    const result = abortable(earlier, signal).then(async () => {
      for (let tries = 1; ; tries++) {
        try {
          return await this.withFolder((folder) => this.#runLocked(folder, lock, signal, work));
        } catch (error) {
          // Our files were deleted to break the lock, or a remove pruned the key's empty folder.
          if (!hasCode(error, "ENOENT") || tries === MOST_TRIES) throw error;
        }
      }
    });
    const turn: Promise<void> = Promise.allSettled([earlier, result]).then(() => {
      if (turns.get(lock) === turn) turns.delete(lock);
    });
    turns.set(lock, turn);
    return result;
  }

  /** Removes what dead processes left here. */
  async sweep(): Promise<void> {
    this.#swept = true;
    const isLeftOver = (name: string): boolean => isOrphan(name) || ageOf(name) > DAY;
    for (const name of (await this.#files.names(this.#path).catch(ifMissing)) ?? []) {
      if (name.startsWith(LOCK)) await this.#break(join(this.#path, name), isLeftOver);
      else if (isLeftOver(name)) await this.#files.removeTree(join(this.#path, name));
    }
    await this.#files.removeIfEmpty(this.#path);
  }

  async #make(folder: string): Promise<void> {
    // Whoever leaves the workshop empty removes it, perhaps between these two steps.
    do await this.#files.mkdir(this.#path).catch(ignoring("EEXIST"));
    while (!(await this.#files.mkdir(folder).then(() => true, ignoring("ENOENT"))));
  }

  async #runLocked<T>(
    folder: string,
    lock: string,
    signal: AbortSignal | undefined,
    work: LockedWork<T>,
  ): Promise<T> {
    const owner = ownedName();
    await this.#files.mkdir(join(folder, owner));
    await work.prepare?.(join(folder, owner));
    await this.#take(folder, lock, signal);
    const own = join(lock, owner);
    try {
      return await work.run(own);
    } finally {
      if (!(await this.#files.removeIfEmpty(own))) await this.#files.removeTree(own);
      await this.#files.removeIfEmpty(lock);
    }
  }

  async #take(folder: string, lock: string, signal: AbortSignal | undefined): Promise<void> {
    const firstSeen = new Map<string, number>();
    const isStuck = (owner: string): boolean => {
      const since = firstSeen.get(owner) ?? performance.now();
      firstSeen.set(owner, since);
      return isOrphan(owner) || performance.now() - since > LONGEST_HOLD_MS;
    };
    // A folder cannot be renamed over one that has something in it.
    const taken = ignoring("ENOTEMPTY", "EEXIST", ...(process.platform === "win32" ? ["EPERM"] : []));
    for (let waitMs = 1; ; waitMs = Math.min(waitMs * 2, 32)) {
      signal?.throwIfAborted();
      if (await this.#files.rename(folder, lock).then(() => true, taken)) return;
      if (!(await this.#break(lock, isStuck))) await sleep(waitMs);
    }
  }

  /** Whether the lock is free now. */
  async #break(lock: string, isStuck: (owner: string) => boolean): Promise<boolean> {
    const owners = (await this.#files.names(lock).catch(ifMissing)) ?? [];
    for (const owner of owners.filter(isStuck)) await this.#files.removeTree(join(lock, owner));
    return this.#files.removeIfEmpty(lock);
  }
}
