import { type BagReader, type ReadOptions, readWith } from "../../validate/bag-reader.js";
import { BagScan, validateWith } from "../../validate/bag-scan.js";
import type { Report, ValidateOptions } from "../../validate/types.js";
import { nodePlatform } from "../platform.js";
import { type BagSource, openerOf } from "./open.js";

export function validate(source: BagSource, options: ValidateOptions): Promise<Report> {
  return validateWith(nodePlatform, openerOf(source), options);
}

export function read(source: BagSource, options: ReadOptions): BagReader {
  return readWith(new BagScan(nodePlatform, options), openerOf(source), options.directories);
}
