import type { FindingCode, FindingDetails } from "./findings.js";

/** A finding that ends the reading of a bag. It is thrown inside the package and never leaves it. */
export class Fault extends Error {
  readonly code: FindingCode;
  path: string;
  readonly details: FindingDetails | undefined;

  constructor(code: FindingCode, path: string, message: string, details?: FindingDetails) {
    super(message);
    this.code = code;
    this.path = path;
    this.details = details;
  }
}

/** A finding that ends the reading of one file only. */
export class FileFault extends Fault {}
