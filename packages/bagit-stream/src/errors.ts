/** The stable codes of {@link BagItError}. */
export type BagItErrorCode =
  | "HASH_STATE_INVALID"
  | "HASHER_MISUSED"
  | "INVALID_ENTRY"
  | "INVALID_OPTION"
  | "INVALID_PROFILE"
  | "INVALID_TAG"
  | "PROFILE_VIOLATED"
  | "READER_MISUSED"
  | "UNREADABLE"
  | "UNWRITABLE"
  | "SIZE_MISMATCH"
  | "TOO_LARGE";

/** A call that could not be carried out. An invalid bag is a report, never this error. */
export class BagItError extends Error {
  override readonly name: string = "BagItError";
  readonly code: BagItErrorCode;

  constructor(code: BagItErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}
