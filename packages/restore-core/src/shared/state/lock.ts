import { Scope } from "../abort.js";
import type { StateFolder } from "./folder.js";
import { Lease } from "./lease.js";

/** What a process has while a name is its alone. */
export interface Lock {
  /** Also aborts once another process may have taken over. */
  signal: AbortSignal;
  /** Call it just before each change. It throws if another process has taken over. */
  confirm(): Promise<void>;
}

/**
 * Runs `work` under a lease that records nothing else, or throws `BusyError`. Give `folder` no
 * signal, so that the lease is let go even when we are stopped.
 */
export async function withLock<T>(
  { signal, ...options }: { folder: StateFolder; name: string; leaseMs: number; signal?: AbortSignal },
  work: (lock: Lock) => Promise<T>,
): Promise<T> {
  signal?.throwIfAborted();
  const lease = await Lease.claim({ ...options, begin: () => ({}) });
  const scope = new Scope(signal).follow(lease.lost);
  const confirm = async (): Promise<void> => {
    if (!lease.current) await lease.update();
    scope.signal.throwIfAborted();
  };
  try {
    return await work({ signal: scope.signal, confirm });
  } finally {
    scope.close();
    // A lease that cannot be let go lapses.
    await lease.release().catch(() => {});
  }
}
