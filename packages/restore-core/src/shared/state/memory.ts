import { StorageError } from "../../ports/errors.js";
import type { StateStore } from "./folder.js";

/** An in-memory state store for a job that one call owns. Nothing competes, so conditions are ignored. */
export function memoryState(): StateStore {
  const objects = new Map<string, Uint8Array>();
  async function* once(bytes: Uint8Array): AsyncGenerator<Uint8Array> {
    yield bytes;
  }
  return {
    async read(key) {
      const bytes = objects.get(key);
      if (!bytes) throw new StorageError("NOT_FOUND", `There is no ${key}.`);
      return { size: bytes.length, version: "", body: once(bytes) };
    },
    async write(key, bytes) {
      objects.set(key, bytes);
      return { version: "" };
    },
    async remove(key) {
      objects.delete(key);
    },
    async *list(prefix) {
      for (const [key, { length }] of objects) {
        if (key.startsWith(prefix)) yield { key, size: length, modifiedAt: 0 };
      }
    },
  };
}
