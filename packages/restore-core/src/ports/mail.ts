import type { Mail } from "./snapshot/types.js";

/** Sends one message. It is tried again unless it throws a `BagbackError` `REJECTED`. */
export type MailSender = (
  mail: Mail & { id: string },
  options: { signal: AbortSignal },
) => Promise<string | undefined>;
