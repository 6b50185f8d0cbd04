import { openBytes } from "./container/tar.js";
import type { ByteSource } from "./io/bytes.js";
import { portablePlatform } from "./platform.js";
import { type BagReader, type ReadOptions, readWith } from "./validate/bag-reader.js";
import { validateWith } from "./validate/reading.js";
import type { Report, ValidateOptions } from "./validate/types.js";

/**
 * Validates a tar or tar.gz in one pass, with no disk and no network. Under Node, the function of
 * the same name in `/node` is faster, and also takes folders and zips.
 * @throws {@link BagItError} `UNREADABLE` if the source fails. An invalid bag is a report, not an error.
 */
export function validateBag(source: ByteSource, options: ValidateOptions = {}): Promise<Report> {
  return validateWith(portablePlatform, (context) => openBytes(source, context), options);
}

/** Gives the files of a tar or tar.gz one by one, and validates the bag on the way. */
export function readBag(source: ByteSource, options: ReadOptions = {}): BagReader {
  return readWith(portablePlatform, (context) => openBytes(source, context), options);
}
