import { type BagReader, type ReadOptions, readWith } from "../../validate/bag-reader.js";
import { Reading, validateWith } from "../../validate/reading.js";
import type { Report, ValidateOptions } from "../../validate/types.js";
import { nodePlatform } from "../platform.js";
import { type BagSource, openerOf } from "./open.js";

export function validate(source: BagSource, options: ValidateOptions): Promise<Report> {
  return validateWith(nodePlatform, openerOf(source), options);
}

export function read(source: BagSource, options: ReadOptions): BagReader {
  return readWith(new Reading(nodePlatform, options), openerOf(source), options.directories);
}
