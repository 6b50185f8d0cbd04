import { tolerating } from "../../ports/errors.js";
import type { StorageBackend } from "../../ports/storage.js";
import { WrongSizeError } from "../port-rules.js";
import type { RetryOptions } from "../watchdog.js";
import { type ObjectAddress, statOf } from "./reading.js";

/** The stores that have been seen to hold as many bytes as a single write sent them. */
const keepingSizes = new WeakSet<StorageBackend>();

/**
 * Throws if the store holds another size than the write that gave `version` sent it. A store that alters
 * what it is sent does so every time, so its objects are looked at only until one has had the right size.
 */
export async function checkWrittenSize(
  retry: RetryOptions,
  to: ObjectAddress,
  { size, version }: { size: number; version: string },
): Promise<void> {
  if (keepingSizes.has(to.backend)) return;
  // Credentials that can write but not read cannot check.
  const held = await statOf(retry, to).catch(tolerating("DENIED"));
  if (held && held.size !== size) {
    if (held.version === version) throw new WrongSizeError(to.backend.url(to.key), size, held.size);
  } else if (size > 0) keepingSizes.add(to.backend);
}
