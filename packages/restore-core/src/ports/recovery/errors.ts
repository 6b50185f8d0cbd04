import { BagbackError } from "../errors.js";

/** Why a call about packages was refused. */
export type RecoveryErrorCode =
  /** A UUID is malformed. */
  | "INVALID_UUID"
  /** Some other value cannot be used. */
  | "INVALID_ARGUMENT"
  | "UNKNOWN_PACKAGE"
  | "UNKNOWN_PIPELINE"
  | "UNKNOWN_REQUEST"
  /** The package is no AIP or AIC. */
  | "WRONG_TYPE"
  | "PACKAGE_DELETED"
  /** The package has an open request. */
  | "ALREADY_REQUESTED"
  /** The request is no longer pending. */
  | "ALREADY_DECIDED"
  /** Another package has this UUID, or other bytes lie where it would be stored. */
  | "PACKAGE_EXISTS"
  /** What was to be added is not a sound bag. */
  | "INVALID_PACKAGE"
  /** The program that opens this form of package is not installed. */
  | "PROGRAM_MISSING"
  /** A location is not set up, or is read-only. */
  | "NO_LOCATION"
  /** A step of a recovery failed. The message becomes the request's `failure`. */
  | "NOT_RECOVERED";

/** A refusal by {@link Recovery}. Storage faults keep their own class. */
export class RecoveryError extends BagbackError<RecoveryErrorCode> {
  override readonly name: string = "RecoveryError";
}

export function isRecoveryError(error: unknown, code: RecoveryErrorCode): error is RecoveryError {
  return error instanceof RecoveryError && error.code === code;
}
