import { isUtf8 } from "node:buffer";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { isStorageError } from "../../ports/errors.js";
import type {
  CallOptions,
  ListedObject,
  MultipartUploads,
  OpenObject,
  ReadOptions,
  StorageBackend,
  StoredObject,
  WriteOptions,
} from "../../ports/storage.js";
import { checkVersion } from "../../shared/port-rules.js";
import { DiskUploads } from "./disk-uploads.js";
import { storageCodeOf } from "./error-codes.js";
import { type FileSystem, Files, ifMissing } from "./files.js";
import { fileSystemFor } from "./local-disk.js";
import { Objects } from "./objects.js";
import { readObject } from "./reading.js";
import { isPlainPath, Root } from "./root.js";
import { Workshop } from "./workshop.js";

const STATS_AT_ONCE = 64;

/** Options of {@link DiskStorage}. */
export interface DiskStorageOptions {
  /**
   * Keeps metadata, under `.bagback/metadata/`. Default true. With false, metadata is dropped and
   * the folder is left holding the objects alone, which suits one that belongs to a user.
   */
  metadata?: boolean;
  /** By default `node:fs`. */
  fs?: FileSystem;
}

/** A folder as a store. An object is the plain file `<root>/<key>`. Processes can share one folder. */
export class DiskStorage implements StorageBackend {
  readonly uploads: MultipartUploads;
  readonly #root: Root;
  readonly #objects: Objects;
  readonly #workshop: Workshop;

  /** `root` is never created: a missing one may be a disk that is not mounted. */
  constructor(root: string, { metadata = true, fs = fileSystemFor(root) }: DiskStorageOptions = {}) {
    this.#root = new Root(root, new Files(fs));
    this.#objects = new Objects(this.#root, metadata);
    this.#workshop = new Workshop(this.#root);
    this.uploads = new DiskUploads(this.#root, this.#objects, this.#workshop);
  }

  stat(key: string, { signal }: CallOptions = {}): Promise<StoredObject | undefined> {
    return this.#root.run("read", key, signal, async () => {
      const found = await this.#objects.stat({ key, path: await this.#root.locate(key) });
      if (!found) await this.#root.check();
      return found;
    });
  }

  read(key: string, options: ReadOptions = {}): Promise<OpenObject> {
    return this.#root.run("read", key, options.signal, () => readObject(this.#root, key, options));
  }

  write(key: string, bytes: Uint8Array, options: WriteOptions = {}): Promise<{ version: string }> {
    return this.#root.run("write", key, options.signal, async () => {
      const place = await this.#objects.placeFor(key);
      const version = await this.#workshop.withLock(key, options.signal, {
        prepare: (own) => this.#root.files.create(join(own, "data"), bytes),
        run: (own) => this.#objects.publish(own, join(own, "data"), place, options),
      });
      return { version };
    });
  }

  remove(key: string, { ifVersion, signal }: CallOptions & { ifVersion?: string } = {}): Promise<void> {
    return this.#root.run("remove", key, signal, async () => {
      const path = await this.#root.locate(key);
      if (!(await this.#root.inspect(key, path))) return this.#root.check();
      try {
        await this.#workshop.withLock(key, signal, {
          run: (own) => this.#objects.remove(own, { key, path }, ifVersion),
        });
      } catch (error) {
        // A lock needs room, and removing is how a full disk gets some.
        if (storageCodeOf(error) !== "NO_SPACE") throw error;
        const found = await this.#objects.stat({ key, path });
        if (found) checkVersion(found.version, { ifVersion }, path);
        await this.#root.files.unlink(path).catch(ifMissing);
      }
    });
  }

  async *list(prefix: string, { signal }: CallOptions = {}): AsyncGenerator<ListedObject> {
    signal?.throwIfAborted();
    try {
      await this.#root.check();
      for await (const row of this.#walk("", prefix)) {
        signal?.throwIfAborted();
        yield row;
      }
    } catch (error) {
      await this.#root.fail("list", prefix, error, signal);
    }
  }

  url(key: string): string {
    const folder = pathToFileURL(join(this.#root.path, "/")).href;
    return folder + key.split("/").map(encodeURIComponent).join("/");
  }

  /** `folder` is empty or ends in a slash. Links to folders are not followed, and only UTF-8 names are keys. */
  async *#walk(folder: string, prefix: string): AsyncGenerator<ListedObject> {
    const entries = (await this.#root.files.entries(join(this.#root.path, folder)).catch(ifMissing)) ?? [];
    const keys: string[] = [];
    for (const entry of entries) {
      const key = folder + entry.name + (entry.isDirectory() ? "/" : "");
      const isWanted = key.startsWith(prefix) || (entry.isDirectory() && prefix.startsWith(key));
      if (!isWanted || !isUtf8(entry.name) || !isPlainPath(folder + entry.name)) continue;
      if (entry.isDirectory()) yield* this.#walk(key, prefix);
      else keys.push(key);
    }
    for (let index = 0; index < keys.length; index += STATS_AT_ONCE) {
      const rows = await Promise.all(keys.slice(index, index + STATS_AT_ONCE).map((key) => this.#row(key)));
      yield* rows.flatMap((row) => row ?? []);
    }
  }

  async #row(key: string): Promise<ListedObject | undefined> {
    const stats = await this.#root.inspect(key, join(this.#root.path, key)).catch((error) => {
      if (isStorageError(error, "INVALID_KEY") || error.code === "ELOOP") return undefined;
      throw error;
    });
    return stats && { key, size: Number(stats.size), modifiedAt: Number(stats.mtimeMs) };
  }
}
