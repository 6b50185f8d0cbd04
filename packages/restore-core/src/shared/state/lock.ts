import { Scope } from "../abort.js";
import type { StateFolder } from "./folder.js";
import { Lease } from "./lease.js";

/** What the holder of a lock is given. */
export interface Lock {
  /** Aborts with the caller's signal, and once another process may have taken the lock. */
  signal: AbortSignal;
  /** Call it just before each change. It throws if another process has taken the lock. */
  confirm(): Promise<void>;
}

export interface LockOptions {
  /** Give it no signal, so that the lock is released even after an abort. */
  folder: StateFolder;
  name: string;
  leaseMs: number;
  signal?: AbortSignal;
  /** Deletes the lock's object afterwards. Set it where names are many, and would pile up. */
  removeAfter?: boolean;
}

/** Runs `work` while no other process holds `name`, or throws `BusyError` if one does. */
export async function withLock<T>(
  { signal, removeAfter, ...options }: LockOptions,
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
    // An expired lease may have a new holder, so it is never deleted. If this fails, the lease expires.
    await (removeAfter && lease.current ? lease.remove() : lease.release()).catch(() => {});
  }
}
