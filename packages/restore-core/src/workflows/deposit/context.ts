import type { RegistryClient } from "../../ports/registry.js";
import type { RegistryWriter } from "../../ports/registry-writer.js";
import type { CallOptions, Stores } from "../../ports/storage.js";
import type { Host } from "../../shared/host.js";
import { ioOf } from "../../shared/host.js";
import { retrying } from "../../shared/retry.js";

/** What a deposit, a deletion and a sweep are given. */
export interface DepositContext extends Omit<Host, "env"> {
  registry: RegistryClient;
  writer: RegistryWriter;
  /** The stores that are not read-only, best first. */
  writable: Stores;
  /** Throws unless each of those is there and lets us in. */
  requireStores(options: CallOptions): Promise<void>;
}

/** Makes a call to the writer, and repeats it if its reply was lost. */
export const callWriter = <T>(
  context: DepositContext,
  call: (writer: RegistryWriter) => Promise<T>,
): Promise<T> => retrying(ioOf(context), () => call(context.writer));
