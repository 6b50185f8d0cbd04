import { printable } from "@bagback/bagit-stream";
import { BagbackError } from "../errors.js";
import type { DamagedFile } from "./results.js";

/** Why a restore did not deliver. Storage and registry faults keep their own error classes. */
export type RestoreErrorCode =
  /** The registry has no such object or file. */
  | "UNKNOWN_IDENTIFIER"
  /** It was deleted. */
  | "DELETED"
  /** Some file has no copy that matches the registry. */
  | "DAMAGED"
  /** A name would escape the bag or overwrite another. */
  | "UNSAFE_NAME"
  /** The result is larger than the destination can hold. */
  | "TOO_LARGE"
  /** Cold files are thawing. Call again later. */
  | "AWAITING_THAW"
  /** `signal` was aborted. Nothing was kept. */
  | "CANCELLED"
  /** `suspend` was aborted. Call again to carry on. */
  | "SUSPENDED"
  /** Another process is running this same restore, or has taken it over. */
  | "BUSY"
  /** The object or the upload kept changing, so the restore had to start again too often. */
  | "UNSTABLE"
  /** A later release of Bagback wrote this job's state. */
  | "STATE_TOO_NEW"
  /** An option is out of range. */
  | "INVALID_OPTION";

/** A restore that did not deliver. */
export class RestoreError extends BagbackError<RestoreErrorCode> {
  override readonly name: string = "RestoreError";
}

export function isRestoreError(error: unknown, ...codes: RestoreErrorCode[]): error is RestoreError {
  return error instanceof RestoreError && codes.includes(error.code);
}

const MOST_NAMED = 50;

/** One indented line for each of the first few. */
export function listed(lines: readonly string[]): string {
  const rest = lines.length > MOST_NAMED ? [`and ${lines.length - MOST_NAMED} more`] : [];
  return [...lines.slice(0, MOST_NAMED), ...rest].map((line) => `\n  ${line}`).join("");
}

/** The identifier is unknown or deleted. */
export class NoSuchRecordError extends RestoreError {
  /** Identifiers that resemble it. The message names them too. */
  readonly suggestions: string[];

  constructor(code: "UNKNOWN_IDENTIFIER" | "DELETED", identifier: string, suggestions: string[] = []) {
    const quoted = (text: string): string => `"${printable(text)}"`;
    const fact = code === "DELETED" ? "was deleted" : "is unknown to the registry";
    const hint = suggestions.length > 0 ? ` Did you mean ${suggestions.map(quoted).join(" or ")}?` : "";
    super(code, `${quoted(identifier)} ${fact}.${hint}`);
    this.suggestions = suggestions;
  }
}

/** Files could not be proven, so nothing was delivered. The message names the first 50. */
export class DamageError extends RestoreError {
  /** Every such file. */
  readonly files: DamagedFile[];
  /** False if some files went unchecked, so that there may be more. */
  readonly complete: boolean;

  constructor(files: DamagedFile[], complete: boolean) {
    const count = files.length === 1 ? "1 file is" : `${files.length} files are`;
    const caveat = complete ? "" : " (others went unchecked)";
    super("DAMAGED", `${count} missing or damaged${caveat}:${listed(files.map((file) => file.message))}`);
    this.files = files;
    this.complete = complete;
  }
}

/** Thaws have been requested, and are not all done. */
export class AwaitingThawError extends RestoreError {
  /** The files that were not readable when they were last all looked at. */
  readonly pending: number;
  /** When it is worth asking again. */
  readonly retryAt: number;

  constructor(pending: number, retryAt: number) {
    super("AWAITING_THAW", `Waiting for ${pending === 1 ? "1 file" : `${pending} files`} to thaw.`);
    this.pending = pending;
    this.retryAt = retryAt;
  }
}
