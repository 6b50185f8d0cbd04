import { join } from "node:path";
import { StorageError } from "../../ports/errors.js";
import type { PartPlace } from "../../ports/storage.js";
import { type FileOps, ifMissing } from "./files.js";
import { isOrphan, newTempName } from "./temp-names.js";

const WRITE = /^((\d+)_(\d+)_(\d+)_([^.]+))\.open$/;
const CLOSING = /^([^.]+)\.closing$/;

/** One attempt to write a part. */
export interface PartWrite extends PartPlace {
  tag: string;
  isDone: boolean;
  isVoid: boolean;
}

function overlaps(a: PartPlace, b: PartPlace): boolean {
  return a.number === b.number || (a.start < b.end && b.start < a.end);
}

/**
 * Tracks which part writes an upload's data file holds. A stale worker cannot be stopped from writing to a
 * file that it has open, so every write announces itself with empty marker files, named for its byte range
 * and its process:
 *
 * - `.open` is made before the first byte. It is removed if the write fails or its process dies.
 * - `.done` is made after the last byte has been flushed.
 * - `.void` cancels a write. Any later write of the same part or bytes makes it, before its own first
 * byte.
 *
 * Each writer makes its marker first and looks for others second, so of two that race, at least one sees
 * the other. Markers are never renamed, because a listing during a rename can miss both names.
 */
export class PartMarkers {
  readonly #files: FileOps;
  readonly #folder: string;
  readonly #data: string;

  constructor(files: FileOps, folder: string, data: string) {
    this.#files = files;
    this.#folder = folder;
    this.#data = data;
  }

  /** Runs `write`, which must leave no write pending however it ends. Gives the part's tag. */
  async record(place: PartPlace, write: () => Promise<void>): Promise<string> {
    const tag = [place.number, place.start, place.end, newTempName()].join("_");
    await this.#mark(`${tag}.open`);
    try {
      const { writes, isClosing } = await this.#readMarkers();
      if (isClosing)
        throw new StorageError("UNAVAILABLE", `The upload in ${this.#folder} is being completed.`);
      // Our bytes may make a file that was cut short long again, and so hide the loss.
      await this.#voidCutOff(writes);
      const overlapping = writes.filter((other) => other.tag !== tag && overlaps(other, place));
      for (const other of overlapping) if (!other.isVoid) await this.#mark(`${other.tag}.void`);
      if (overlapping.some(({ isDone }) => !isDone)) await this.#mark(`${tag}.void`);
      if (overlapping.length > 0) await this.#files.syncFolder(this.#folder);
      await write();
      await this.#mark(`${tag}.done`);
      await this.#files.syncFolder(this.#folder);
      return tag;
    } catch (error) {
      await this.#unmark(`${tag}.open`).catch(() => {});
      throw error;
    }
  }

  /** The writes whose bytes the data file holds, by number. */
  async validWrites(): Promise<PartWrite[]> {
    const { writes } = await this.#readMarkers();
    await this.#voidCutOff(writes);
    return writes.filter(({ isDone, isVoid }) => isDone && !isVoid).sort((a, b) => a.number - b.number);
  }

  async discard({ tag }: PartWrite): Promise<void> {
    await this.#mark(`${tag}.void`);
  }

  /** Runs `commit` once no write is open and none can begin. */
  async close(commit: (validWrites: PartWrite[]) => Promise<void>): Promise<void> {
    const marker = `${newTempName()}.closing`;
    await this.#mark(marker);
    try {
      const open = (await this.#readMarkers()).writes.find(({ isDone }) => !isDone);
      if (open) {
        throw new StorageError(
          "INVALID_PART",
          `Part ${open.number} in ${this.#folder} is still being written.`,
        );
      }
      // Read the markers again: the first listing may have missed some of a write that ended meanwhile.
      await commit(await this.validWrites());
    } finally {
      await this.#unmark(marker);
    }
  }

  /** Cancels the finished writes that lie beyond the end of the data file. */
  async #voidCutOff(writes: PartWrite[]): Promise<void> {
    const valid = writes.filter(({ isDone, isVoid }) => isDone && !isVoid);
    if (valid.length === 0) return;
    const { size } = await this.#files.lstat(this.#data);
    for (const write of valid.filter(({ end }) => end > size)) {
      await this.discard(write);
      write.isVoid = true;
    }
  }

  /** Reads the markers, and sweeps away those of processes that died midway. */
  async #readMarkers(): Promise<{ writes: PartWrite[]; isClosing: boolean }> {
    const names = new Set(await this.#files.readdir(this.#folder));
    const writes: PartWrite[] = [];
    let isClosing = false;
    for (const name of names) {
      const [, tag, number, start, end, writer] = WRITE.exec(name) ?? [];
      const isDone = names.has(`${tag}.done`);
      const owner = writer ?? CLOSING.exec(name)?.[1];
      if (owner === undefined) continue;
      if (!isDone && isOrphan(owner)) await this.#unmark(name);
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

  async #unmark(name: string): Promise<void> {
    await this.#files.unlink(join(this.#folder, name)).catch(ifMissing);
  }
}
