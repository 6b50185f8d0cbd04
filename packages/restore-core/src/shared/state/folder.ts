import { isStorageError } from "../../ports/errors.js";
import type { Runtime } from "../../ports/runtime.js";
import type { ListedObject, StorageBackend, WriteOptions } from "../../ports/storage.js";
import { concat, fromUtf8, MiB, utf8 } from "../bytes.js";
import { forEach } from "../concurrency.js";
import { removeVersion } from "../remove-version.js";
import { callStore, gather, type RetryOptions } from "../watchdog.js";
import { seal, unseal } from "./seal.js";

/** The part of a backend that job state needs. */
export type StateStore = Pick<StorageBackend, "read" | "write" | "remove" | "list">;

/** A stored object and its version. `value` is undefined if it is damaged. */
export interface Stored<T> {
  value: T | undefined;
  version: string;
}

type FolderContext = RetryOptions & { runtime: Runtime };
type Condition = Pick<WriteOptions, "ifAbsent" | "ifVersion">;

// A wrong checksum may come from corruption in transit, so read again before calling it damaged.
const READS_OF_A_DAMAGED_OBJECT = 3;
const REMOVALS_AT_ONCE = 32;

/** Checksummed objects under one prefix of a state store, with every call timed and retried. */
export class StateFolder {
  readonly #store: StateStore;
  readonly #prefix: string;
  readonly #context: FolderContext;
  readonly runtime: Runtime;

  constructor(store: StateStore, prefix: string, context: FolderContext) {
    this.#store = store;
    this.#prefix = prefix;
    this.#context = context;
    this.runtime = context.runtime;
  }

  folder(name: string): StateFolder {
    return new StateFolder(this.#store, `${this.#prefix}${name}/`, this.#context);
  }

  /** Undefined if there is no such object. */
  async readBytes(name: string): Promise<Stored<Uint8Array> | undefined> {
    try {
      for (let reads = 1; ; reads++) {
        let version = "";
        const chunks = await gather(this.#context, async (options) => {
          const opened = await this.#store.read(this.#prefix + name, options);
          version = opened.version;
          return opened.body;
        });
        const value = await unseal(this.runtime.hashing, concat(chunks));
        if (value || reads === READS_OF_A_DAMAGED_OBJECT) return { value, version };
      }
    } catch (error) {
      if (isStorageError(error, "NOT_FOUND")) return undefined;
      throw error;
    }
  }

  async read<T>(name: string): Promise<Stored<T> | undefined> {
    const stored = await this.readBytes(name);
    return stored && { ...stored, value: stored.value && JSON.parse(fromUtf8(stored.value)) };
  }

  /** Resolves to the new version. */
  async writeBytes(name: string, body: Uint8Array, condition: Condition = {}): Promise<string> {
    const sealed = await seal(this.runtime.hashing, body);
    const { version } = await callStore(
      this.#context,
      (options) => this.#store.write(this.#prefix + name, sealed, { ...condition, ...options }),
      1 + sealed.length / (8 * MiB),
    );
    return version;
  }

  write(name: string, value: unknown, condition?: Condition): Promise<string> {
    return this.writeBytes(name, utf8(JSON.stringify(value)), condition);
  }

  /** Everything below this folder, with keys relative to it. */
  async list(): Promise<ListedObject[]> {
    const objects = await gather(this.#context, (options) => this.#store.list(this.#prefix, options));
    return objects.map((object) => ({ ...object, key: object.key.slice(this.#prefix.length) }));
  }

  async names(): Promise<string[]> {
    return (await this.list()).map(({ key }) => key);
  }

  remove(names: Iterable<string>): Promise<void> {
    return forEach(names, { width: REMOVALS_AT_ONCE }, (name) =>
      callStore(this.#context, (options) => this.#store.remove(this.#prefix + name, options)),
    );
  }

  /** Fails with `CHANGED`, and leaves the object, if it has another version. */
  removeVersion(name: string, ifVersion: string): Promise<void> {
    const address = { backend: this.#store, key: this.#prefix + name };
    return removeVersion(this.#context, address, ifVersion, () => this.readBytes(name));
  }

  async clear(): Promise<void> {
    await this.remove(await this.names());
  }
}
