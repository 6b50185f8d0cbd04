import type { StorageBackend } from "../../ports/storage.js";
import { type ContractCase, toCases } from "./cases.js";
import { objectChecks } from "./storage-objects.js";
import type { StorageSubject } from "./storage-subject.js";
import { uploadChecks } from "./storage-uploads.js";

/**
 * The checks that every {@link StorageBackend} must pass. `make` gives an empty store for each,
 * whose part limits allow a part of 3 MB.
 *
 * ```js
 * for (const { name, run } of storageContract(() => new MyStorage())) test(name, run);
 * ```
 */
export function storageContract(
  make: () => StorageBackend | StorageSubject | Promise<StorageBackend | StorageSubject>,
): ContractCase[] {
  return toCases({ ...objectChecks, ...uploadChecks }, async () => {
    const made = await make();
    return "uploads" in made ? { storage: made } : made;
  });
}
