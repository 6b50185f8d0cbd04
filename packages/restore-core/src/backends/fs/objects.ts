import type { BigIntStats } from "node:fs";
import { dirname, join } from "node:path";
import type { Attributes, Metadata, StoredObject, WriteOptions } from "../../ports/storage.js";
import { checkVersion } from "../../shared/port-rules.js";
import { type Files, ifMissing } from "./files.js";
import { readRecord } from "./records.js";
import type { Root } from "./root.js";
import { digestOf } from "./workshop.js";

/**
 * An object's metadata. It is saved before the file is renamed into place, so it also keeps that of
 * the file being replaced: one rename then switches both, and a crash cannot mix them.
 */
interface Sidecar extends Attributes {
  format: 1;
  key: string;
  replaces?: Attributes & { stamp: string };
}

/** What a rename leaves alone. */
function stampOf({ size, mtimeMs, mtimeNs }: BigIntStats): string {
  return `${size}-${mtimeNs ?? mtimeMs}`;
}

/** The change time gives away an edit that put the modification time back. */
export function versionOf(stats: BigIntStats): string {
  return `${stats.ino}-${stampOf(stats)}-${stats.ctimeNs ?? stats.ctimeMs}`;
}

function attributesOf(stats: BigIntStats, sidecar: Sidecar | undefined): Attributes & { metadata: Metadata } {
  const { metadata = {}, headers } =
    (sidecar?.replaces?.stamp === stampOf(stats) ? sidecar.replaces : sidecar) ?? {};
  return { metadata, ...(headers && { headers }) };
}

let lastTime = 0;

// The kernel stamps files by ticks of some milliseconds, and soon reuses an inode. This never repeats.
function freshTime(): number {
  lastTime = Math.max(Date.now() + (performance.now() % 1), lastTime + 0.002);
  return lastTime;
}

/** A key and its located path. */
export interface Place {
  key: string;
  path: string;
}

/** The files under their keys, with their metadata. A change needs the key's lock, whose folder is `own`. */
export class Objects {
  readonly #root: Root;
  readonly #files: Files;
  readonly #keepsMetadata: boolean;

  constructor(root: Root, keepsMetadata: boolean) {
    this.#root = root;
    this.#files = root.files;
    this.#keepsMetadata = keepsMetadata;
  }

  async stat({ key, path }: Place): Promise<StoredObject | undefined> {
    for (let stats = await this.#root.inspect(key, path); stats; ) {
      const version = versionOf(stats);
      const attributes = attributesOf(stats, await this.#readSidecar(key));
      stats = await this.#root.inspect(key, path);
      if (!stats || versionOf(stats) !== version) continue;
      const [size, modifiedAt] = [Number(stats.size), Number(stats.mtimeMs)];
      return { key, size, modifiedAt, version, ...attributes, temperature: "warm" };
    }
    return undefined;
  }

  /** Locates a key that is to be written, and refuses one that a file or folder stands in the way of. */
  async placeFor(key: string): Promise<Place> {
    const path = await this.#root.locate(key);
    const found = await this.#files.lstat(path).catch((error) => {
      if (error.code === "ENOTDIR") throw error;
      return ifMissing(error);
    });
    if (found?.isDirectory()) throw this.#root.invalid(key, "a folder has that name");
    if (found?.isSymbolicLink()) await this.#root.follow(key, path);
    return { key, path };
  }

  /** Renames the flushed file `source` into place, and gives its version. */
  async publish(own: string, source: string, { key, path }: Place, options: WriteOptions): Promise<string> {
    const old = await this.#root.inspect(key, path);
    checkVersion(old && versionOf(old), options, path);
    const staged = await this.#dateAfter(source, old);
    const { metadata = {}, headers } = options;
    const isBare = Object.keys({ ...metadata, ...headers }).length === 0;
    const oldSidecar = await this.#readSidecar(key);
    if (this.#keepsMetadata && (oldSidecar || !isBare)) {
      const replaces = old && { stamp: stampOf(old), ...attributesOf(old, oldSidecar) };
      await this.#saveSidecar(own, { format: 1, key, metadata, headers, replaces });
    }
    const made = await this.#root.makeParents(path);
    try {
      await this.#files.rename(source, path);
    } catch (error) {
      for (const folder of made) await this.#files.removeIfEmpty(folder);
      throw error;
    }
    // The change is made. If the lock is broken from here on, nothing may ask for another try.
    const placed = await this.#files.lstat(path).catch(ifMissing);
    await this.#files.syncFolder(dirname(path)).catch(ifMissing);
    if (oldSidecar && isBare) await this.#dropSidecar(own, key);
    return versionOf(placed && stampOf(placed) === stampOf(staged) ? placed : staged);
  }

  async remove(own: string, { key, path }: Place, ifVersion: string | undefined): Promise<void> {
    const stats = await this.#root.inspect(key, path);
    if (!stats) return;
    checkVersion(versionOf(stats), { ifVersion }, path);
    await this.#files.rename(path, join(own, "removed"));
    await this.#files.syncFolder(dirname(path)).catch(ifMissing);
    await this.#dropSidecar(own, key);
    await this.#root.pruneParents(path);
  }

  /** Makes a file newer than the one it replaces, however coarse the disk's times are. */
  async #dateAfter(path: string, old: BigIntStats | undefined): Promise<BigIntStats> {
    const timeOf = (stats: BigIntStats): bigint => stats.mtimeNs ?? stats.mtimeMs;
    for (let [time, stepMs] = [freshTime(), 1]; ; stepMs *= 4) {
      // Some network shares refuse to set times; the inode and the change time must then do.
      const isSet = await this.#files.setTime(path, time).then(
        () => true,
        () => false,
      );
      const stats = await this.#files.lstat(path);
      if (!old || !isSet || timeOf(stats) > timeOf(old) || stepMs > 4096) return stats;
      const oldTime = Number(old.mtimeMs);
      // A file dated far ahead cannot be mistaken for ours, and its date should not spread.
      if (oldTime > Date.now() + 60_000 && timeOf(stats) !== timeOf(old)) return stats;
      time = oldTime + stepMs;
    }
  }

  #sidecarPath(key: string): string {
    const digest = digestOf(key);
    return join(this.#root.path, ".bagback", "metadata", digest.slice(0, 2), `${digest}.json`);
  }

  async #readSidecar(key: string): Promise<Sidecar | undefined> {
    return this.#keepsMetadata ? readRecord<Sidecar>(this.#files, this.#sidecarPath(key)) : undefined;
  }

  async #saveSidecar(own: string, sidecar: Sidecar): Promise<void> {
    const [staged, path] = [join(own, "sidecar"), this.#sidecarPath(sidecar.key)];
    await this.#files.create(staged, `${JSON.stringify(sidecar)}\n`);
    await this.#root.makeParents(path);
    await this.#files.rename(staged, path);
    await this.#files.syncFolder(dirname(path));
  }

  async #dropSidecar(own: string, key: string): Promise<void> {
    if (!this.#keepsMetadata) return;
    const path = this.#sidecarPath(key);
    const dropped = await this.#files.rename(path, join(own, "dropped")).then(() => true, ifMissing);
    if (dropped) await this.#root.pruneParents(path);
  }
}
