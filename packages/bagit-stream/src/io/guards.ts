// Guards against two ways in which streams go wrong without a proper error.
import { BagItError } from "../errors.js";

/** Keeps a Node stream that fails before we read it from ending the process. Reading it still throws. */
export function holdErrors(source: unknown): void {
  (source as { on?(event: string, listener: () => void): void } | undefined)?.on?.("error", () => {});
}

/**
 * Returns a check that throws on its second call. Without it, a second loop over a stream would look
 * empty.
 */
export function onlyOnce(what: string): () => void {
  let begun = false;
  return () => {
    if (begun) throw new BagItError("READER_MISUSED", `${what} can be read only once.`);
    begun = true;
  };
}
