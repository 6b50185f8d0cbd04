import { BagbackError } from "../../ports/errors.js";

/** Why {@link Accounts} refused a call. */
export type AccountErrorCode =
  /** A name or a password cannot be used. */
  | "INVALID_ARGUMENT"
  | "ACCOUNT_EXISTS"
  | "UNKNOWN_ACCOUNT"
  /** Too many wrong passwords were tried. */
  | "TOO_MANY_ATTEMPTS";

/** A refusal by {@link Accounts}. */
export class AccountError extends BagbackError<AccountErrorCode> {
  override readonly name: string = "AccountError";
}

/** A password that went unchecked, because too many wrong ones came before it. */
export class TooManyAttemptsError extends AccountError {
  /** Whole seconds until the next attempt is heard. */
  readonly retryAfter: number;

  constructor(retryAfter: number) {
    const wait = `${retryAfter} second${retryAfter === 1 ? "" : "s"}`;
    super("TOO_MANY_ATTEMPTS", `Too many wrong passwords. Try again in ${wait}.`);
    this.retryAfter = retryAfter;
  }
}
