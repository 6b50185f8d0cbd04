import pLimit from "p-limit";
import { isStorageError, messageOf, RestoreError } from "../../ports/errors.js";
import type { ProcessId, Runtime } from "../../ports/runtime.js";
import type { StateFolder, Stored } from "./folder.js";

/** A record that one process at a time may change, as it is stored. */
export interface Leased<T> {
  /** The lease that wrote this, by which it knows its own write after a lost reply. */
  writer: string;
  /** Makes every write differ from the last, since some stores derive versions from content. */
  serial: number;
  updatedAt: number;
  holder?: ProcessId & { expiresAt: number };
  value: T;
}

/** Another process holds the record. */
export class BusyError extends RestoreError {
  /** When its lease ends unless renewed, if that is known. */
  readonly until: number | undefined;

  constructor(message: string, until?: number, options?: ErrorOptions) {
    super("BUSY", message, options);
    this.until = until;
  }
}

export function isHeld({ holder }: Leased<unknown>, runtime: Runtime): boolean {
  return holder !== undefined && holder.expiresAt > runtime.now() && !runtime.hasEnded(holder);
}

interface LeaseOptions<T> {
  folder: StateFolder;
  name: string;
  leaseMs: number;
  /** The value to start from. `previous` is absent for a new record, and has no value if damaged. */
  begin(previous: Stored<Leased<T>> | undefined): T;
}

const RENEWALS_PER_LEASE = 3;
/** Give up after this many conditional writes are refused for a version that the store has just reported. */
const MOST_SWAPS = 5;

/**
 * Holds a record, and renews the hold until it is ended. Every change is a compare-and-swap, so a
 * holder that was replaced fails at its next save. It does not stop that holder from writing elsewhere.
 */
export class Lease<T extends object> {
  readonly #options: LeaseOptions<T>;
  readonly #id: string;
  readonly #lost = new AbortController();
  readonly #oneAtATime = pLimit(1);
  #value: T;
  /** Undefined until a new record is first saved. */
  #version: string | undefined;
  #serial = 0;
  #expiresAt = 0;
  #ended = false;
  #cancelRenewal = (): void => {};

  private constructor(options: LeaseOptions<T>, previous: Stored<Leased<T>> | undefined) {
    this.#options = options;
    this.#id = options.folder.runtime.randomId();
    this.#value = options.begin(previous);
    this.#version = previous?.version;
  }

  /** Takes the record, or throws {@link BusyError}. */
  static async claim<T extends object>(options: LeaseOptions<T>): Promise<Lease<T>> {
    const previous = await options.folder.read<Leased<T>>(options.name);
    if (previous?.value?.holder && isHeld(previous.value, options.folder.runtime)) {
      const { host, pid, expiresAt } = previous.value.holder;
      throw new BusyError(`Process ${pid} on ${host} is already working on this.`, expiresAt);
    }
    const lease = new Lease(options, previous);
    await lease.#save();
    lease.#renewLater();
    return lease;
  }

  get value(): Readonly<T> {
    return this.#value;
  }

  /** Aborts, with a {@link BusyError}, once another process may have taken over. */
  get lost(): AbortSignal {
    return this.#lost.signal;
  }

  /** Whether, by our own clock, no other process can have taken over yet. */
  get current(): boolean {
    return !this.lost.aborted && this.#options.folder.runtime.now() < this.#expiresAt;
  }

  /** Saves changes. When it resolves, nobody else has held the record since it was claimed. */
  update(changes: Partial<T> = {}): Promise<void> {
    this.#value = { ...this.#value, ...changes };
    return this.#inOrder(() => this.#save());
  }

  /** Saves changes and lets go. */
  release(changes?: Partial<T>): Promise<void> {
    this.abandon();
    return this.update(changes);
  }

  /** Deletes the record, unless another process has taken it over. */
  remove(): Promise<void> {
    const { folder, name } = this.#options;
    this.abandon();
    return this.#inOrder(() => this.#swap(() => folder.removeVersion(name, this.#version as string)));
  }

  /** Stops renewing. Unless it is released too, the lease lapses as that of a dead process does. */
  abandon(): void {
    this.#ended = true;
    this.#cancelRenewal();
  }

  #inOrder(change: () => Promise<void>): Promise<void> {
    return this.#oneAtATime(() => {
      this.lost.throwIfAborted();
      return change();
    });
  }

  #save(): Promise<void> {
    const { folder, name, leaseMs } = this.#options;
    return this.#swap(async () => {
      const now = folder.runtime.now();
      const record: Leased<T> = {
        writer: this.#id,
        serial: ++this.#serial,
        updatedAt: now,
        holder: this.#ended ? undefined : { ...folder.runtime.process, expiresAt: now + leaseMs },
        value: this.#value,
      };
      const condition = this.#version === undefined ? { ifAbsent: true } : { ifVersion: this.#version };
      this.#version = await folder.write(name, record, condition);
      this.#expiresAt = now + leaseMs;
    });
  }

  /**
   * Makes a conditional change. If the conflict is with our own write, whose reply was lost, it tries
   * again.
   */
  async #swap(change: () => Promise<void>): Promise<void> {
    const { folder, name } = this.#options;
    for (let tries = 1; ; tries++) {
      try {
        return await change();
      } catch (error) {
        if (!isStorageError(error, "CHANGED") || tries === MOST_SWAPS) throw error;
      }
      const stored = await folder.read<Leased<T>>(name);
      if (stored?.value?.writer !== this.#id) throw this.#lose("Another process has taken this over.");
      this.#version = stored.version;
    }
  }

  #renewLater(): void {
    if (this.#ended || this.lost.aborted) return;
    const { folder, leaseMs } = this.#options;
    this.#cancelRenewal = folder.runtime.setTimer(leaseMs / RENEWALS_PER_LEASE, async () => {
      try {
        await this.#inOrder(async () => (this.#ended ? undefined : this.#save()));
      } catch (cause) {
        const lapsed = folder.runtime.now() >= this.#expiresAt;
        if (lapsed) this.#lose(`The lease could not be renewed. ${messageOf(cause)}`, cause);
      }
      this.#renewLater();
    });
  }

  #lose(message: string, cause?: unknown): unknown {
    this.#lost.abort(new BusyError(message, undefined, { cause }));
    return this.lost.reason;
  }
}
