import { isStorageError } from "../ports/errors.js";
import type { StorageBackend } from "../ports/storage.js";
import { checkVersion } from "./port-rules.js";
import { callStore, type RetryOptions } from "./watchdog.js";

/** Fails with `CHANGED`, and leaves the object, if it has another version. `look` finds it as it is now. */
export async function removeVersion(
  retry: RetryOptions,
  { backend, key }: { backend: Pick<StorageBackend, "remove">; key: string },
  ifVersion: string,
  look: () => Promise<{ version: string } | undefined>,
  onUnconditional?: () => void,
): Promise<void> {
  try {
    await callStore(retry, (options) => backend.remove(key, { ...options, ifVersion }));
  } catch (error) {
    if (!isStorageError(error, "REJECTED")) throw error;
    // Some stores know no conditional removal. A last look is the nearest thing to it.
    onUnconditional?.();
    const found = await look();
    if (!found) return;
    checkVersion(found.version, { ifVersion }, key);
    await callStore(retry, (options) => backend.remove(key, options));
  }
}
