// The implementations of the main entry's functions, which are loaded on first use.
import { openBytes } from "./container/tar.js";
import { packWith } from "./create/pack.js";
import type { CreateOptions, NewBag, Payload } from "./create/types.js";
import { BagItError } from "./errors.js";
import { wasmHashEngine } from "./hash/wasm.js";
import type { ByteSource } from "./io/bytes.js";
import { gunzip, gzip } from "./io/gzip.js";
import type { Platform } from "./platform.js";
import { type BagReader, type ReadOptions, readWith } from "./validate/bag-reader.js";
import { BagScan, validateWith } from "./validate/bag-scan.js";
import type { Report, ValidateOptions } from "./validate/types.js";

const platform: Platform = { hashEngine: wasmHashEngine, gzip, gunzip };

export function validate(source: ByteSource, options: ValidateOptions): Promise<Report> {
  return validateWith(platform, (context) => openBytes(source, context), options);
}

export function read(source: ByteSource, options: ReadOptions): BagReader {
  return readWith(
    new BagScan(platform, options),
    (context) => openBytes(source, context),
    options.directories,
  );
}

export function create(payload: Payload, options: CreateOptions): NewBag {
  if (typeof payload === "string") {
    throw new BagItError("INVALID_OPTION", 'For a path, import from "@bagback/bagit-stream/node".');
  }
  return packWith(platform, () => payload, options);
}
