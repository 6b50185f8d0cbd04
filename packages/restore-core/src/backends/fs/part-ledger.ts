import { join } from "node:path";
import { StorageError } from "../../ports/errors.js";
import type { PartPlace } from "../../ports/storage.js";
import { type Files, ifMissing } from "./files.js";
import { isOrphan, ownedName } from "./owners.js";

const WRITE = /^((\d+)_(\d+)_(\d+)_([^.]+))\.open$/;
const CLOSING = /^([^.]+)\.closing$/;

/** One attempt to write a part. */
export interface PartWrite extends PartPlace {
  tag: string;
  isDone: boolean;
  isVoid: boolean;
}

function clash(a: PartPlace, b: PartPlace): boolean {
  return a.number === b.number || (a.start < b.end && b.start < a.end);
}

/**
 * Says whose bytes an upload's data file holds. Nothing can take a descriptor back from a stale
 * writer, so every write declares itself with empty marker files, named for its place and process:
 *
 * - `.open` comes before its first byte. It is withdrawn if the write fails or its process dies.
 * - `.done` comes after its last byte has been flushed.
 * - `.void` is added by any write that follows or overlaps it, before that one's first byte.
 *
 * Everyone puts down a marker first and looks for others second, so of two that race, at least one
 * sees the other. Markers are never renamed, because a listing can miss both names.
 */
export class PartLedger {
  readonly #files: Files;
  readonly #folder: string;

  constructor(files: Files, folder: string) {
    this.#files = files;
    this.#folder = folder;
  }

  /** Runs `write`, which must leave no write pending however it ends. Gives the part's tag. */
  async record(place: PartPlace, write: () => Promise<void>): Promise<string> {
    const tag = [place.number, place.start, place.end, ownedName()].join("_");
    await this.#mark(`${tag}.open`);
    try {
      const { writes, isClosing } = await this.#survey();
      if (isClosing)
        throw new StorageError("UNAVAILABLE", `The upload in ${this.#folder} is being completed.`);
      const rivals = writes.filter((other) => other.tag !== tag && clash(other, place));
      for (const rival of rivals) if (!rival.isVoid) await this.#mark(`${rival.tag}.void`);
      if (rivals.some(({ isDone }) => !isDone)) await this.#mark(`${tag}.void`);
      if (rivals.length > 0) await this.#files.syncFolder(this.#folder);
      await write();
      await this.#mark(`${tag}.done`);
      await this.#files.syncFolder(this.#folder);
      return tag;
    } catch (error) {
      await this.#withdraw(`${tag}.open`).catch(() => {});
      throw error;
    }
  }

  /** The writes whose bytes the data file holds, by number. */
  async standing(): Promise<PartWrite[]> {
    const { writes } = await this.#survey();
    return writes.filter(({ isDone, isVoid }) => isDone && !isVoid).sort((a, b) => a.number - b.number);
  }

  async discard({ tag }: PartWrite): Promise<void> {
    await this.#mark(`${tag}.void`);
  }

  /** Runs `commit` once no write is open and none can begin. */
  async close(commit: (standing: PartWrite[]) => Promise<void>): Promise<void> {
    const marker = `${ownedName()}.closing`;
    await this.#mark(marker);
    try {
      const open = (await this.#survey()).writes.find(({ isDone }) => !isDone);
      if (open) {
        throw new StorageError(
          "INVALID_PART",
          `Part ${open.number} in ${this.#folder} is still being written.`,
        );
      }
      // A second look, for the markers of a write that ended during the first.
      await commit(await this.standing());
    } finally {
      await this.#withdraw(marker);
    }
  }

  /** Reads the markers, and sweeps away those of processes that died midway. */
  async #survey(): Promise<{ writes: PartWrite[]; isClosing: boolean }> {
    const names = new Set(await this.#files.names(this.#folder));
    const writes: PartWrite[] = [];
    let isClosing = false;
    for (const name of names) {
      const [, tag, number, start, end, writer] = WRITE.exec(name) ?? [];
      const isDone = names.has(`${tag}.done`);
      const owner = writer ?? CLOSING.exec(name)?.[1];
      if (owner === undefined) continue;
      if (!isDone && isOrphan(owner)) await this.#withdraw(name);
      else if (tag === undefined) isClosing = true;
      else {
        const place = { number: Number(number), start: Number(start), end: Number(end) };
        writes.push({ ...place, tag, isDone, isVoid: names.has(`${tag}.void`) });
      }
    }
    return { writes, isClosing };
  }

  #mark(name: string): Promise<void> {
    return this.#files.touch(join(this.#folder, name));
  }

  async #withdraw(name: string): Promise<void> {
    await this.#files.unlink(join(this.#folder, name)).catch(ifMissing);
  }
}
