import { openBytes } from "./container/tar.js";
import { packWith } from "./create/pack.js";
import type { CreateOptions, NewBag, Payload } from "./create/types.js";
import { BagItError } from "./errors.js";
import type { ByteSource } from "./io/bytes.js";
import { portablePlatform } from "./platform.js";
import { type BagReader, type ReadOptions, readWith } from "./validate/bag-reader.js";
import { Reading, validateWith } from "./validate/reading.js";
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
  return readWith(
    new Reading(portablePlatform, options),
    (context) => openBytes(source, context),
    options.directories,
  );
}

/**
 * Makes a bag as the bytes of a tar or tar.gz. The first bytes come at once, the payload is read no
 * faster than they are taken, and the same payload and date give the same bytes.
 * @throws {@link BagItError} at once for faulty options, and while iterating for a faulty payload.
 */
export function createBag(payload: Payload, options: CreateOptions = {}): NewBag {
  if (typeof payload === "string") {
    throw new BagItError("INVALID_OPTION", 'For a path, import from "@bagback/bagit-stream/node".');
  }
  return packWith(portablePlatform, () => payload, options);
}
