import { constants } from "node:os";
import type { StorageErrorCode } from "../../ports/errors.js";

const CODES: Readonly<Record<string, StorageErrorCode>> = {
  ENOSPC: "NO_SPACE",
  EDQUOT: "NO_SPACE",
  EACCES: "DENIED",
  EPERM: "DENIED",
  EROFS: "DENIED",
  EISDIR: "INVALID_KEY",
  ENOTDIR: "INVALID_KEY",
  ENAMETOOLONG: "INVALID_KEY",
  ELOOP: "INVALID_KEY",
  EILSEQ: "INVALID_KEY",
  EAGAIN: "UNAVAILABLE",
  EBUSY: "UNAVAILABLE",
  EIO: "UNAVAILABLE",
  EMFILE: "UNAVAILABLE",
  ENFILE: "UNAVAILABLE",
  ESTALE: "UNAVAILABLE",
  ETIMEDOUT: "UNAVAILABLE",
};

/** What a system error means to the user of a store. */
export function storageCodeOf(error: unknown): StorageErrorCode {
  const { code = "", errno = 0 } = (error ?? {}) as NodeJS.ErrnoException;
  // Node has no name of its own for some errors, EDQUOT among them.
  const [systemName = ""] = Object.entries(constants.errno).find(([, number]) => number === -errno) ?? [];
  return CODES[code] ?? CODES[systemName] ?? "REJECTED";
}
