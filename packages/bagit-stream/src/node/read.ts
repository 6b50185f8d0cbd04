import { type BagReader, type ReadOptions, readWith } from "../validate/bag-reader.js";
import { Reading, validateWith } from "../validate/reading.js";
import type { Report, ValidateOptions } from "../validate/types.js";
import { type BagSource, openerOf } from "./open.js";
import { nodePlatform } from "./platform.js";

/**
 * Validates a bag with native hashing, several files side by side. The container is told by its
 * bytes. Nothing is written, and nothing is fetched.
 * @throws {@link BagItError} `UNREADABLE` if the source cannot be read. An invalid bag is a report, not an error.
 */
export function validateBag(source: BagSource, options: ValidateOptions = {}): Promise<Report> {
  return validateWith(nodePlatform, openerOf(source), options);
}

/** Gives the files of a bag one by one, and validates it on the way. */
export function readBag(source: BagSource, options: ReadOptions = {}): BagReader {
  return readWith(new Reading(nodePlatform, options), openerOf(source), options.directories);
}
