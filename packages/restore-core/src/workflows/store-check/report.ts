/** One thing that was tried at a store. */
export interface StoreFinding {
  code:
    | "READ"
    | "WRITE"
    | "CLOCK"
    | "CONDITIONAL_WRITES"
    | "UPLOAD"
    | "CHECKSUMS"
    | "UNEQUAL_PARTS"
    | "REMOVE";
  /** `no` is a feature that the store lacks, and that Bagback does without. `failed` needs somebody to act. */
  result: "yes" | "no" | "failed" | "untried";
  message: string;
}

/** What a store was found to support. */
export interface StoreCheck {
  /** Such as `store main`, `node tape` or `bridge storage`. */
  name: string;
  url: string;
  findings: StoreFinding[];
}

export const finding = (
  code: StoreFinding["code"],
  result: StoreFinding["result"],
  message: string,
): StoreFinding => ({ code, result, message });
