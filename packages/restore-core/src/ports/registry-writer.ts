import type { Copy, FileRecord, ObjectRecord, PremisEvent } from "./registry.js";
import type { ProcessId } from "./runtime.js";

/** One change to an object. */
export interface ObjectChange {
  /** Replaces the object's fields. Its identifier is `institution/name`. */
  object: Omit<ObjectRecord, "fileCount" | "revision" | "id">;
  /**
   * Each replaces the file of that path, if there is one, but adds its events to the earlier ones,
   * and new digests to the history. Other files stay as they are.
   */
  files?: Iterable<Omit<FileRecord, "identifier">>;
  /** Added to the object's own events. */
  events?: Iterable<PremisEvent>;
}

/** The conditions of a commit, and what else it does. */
export interface CommitTerms {
  /** A new UUID. Repeating a commit changes nothing, and is `committed`. */
  id: string;
  /** The revision that the change was worked out from. Undefined if there was no such object. */
  ifRevision: string | undefined;
  /** The deposit that it ends. That deposit's reserved keys are strays no more. */
  deposit?: string;
  /** Copies that no file needs any more. They become strays. */
  discard?: Iterable<Copy>;
}

/** Nothing is changed if the object has another revision (`overtaken`), or the deposit has been ended (`abandoned`). */
export type CommitResult = "committed" | "overtaken" | "abandoned";

/** A key that a deposit is about to write. */
export interface ReservedKey extends Copy {
  /** Whether an open upload may be left there. */
  multipart: boolean;
}

/** A stored object that no file refers to, and that awaits removal. */
export interface Stray extends ReservedKey {
  id: number;
}

/** The strays of one store. A key is none while the deposit that reserved it is running. */
export interface StrayQuery {
  store: string;
  /** Deposits to be taken as ended. */
  ignoring?: readonly string[];
}

/** A deposit that has begun and not ended. Its process may have died. */
export interface RunningDeposit {
  id: string;
  process: ProcessId;
  /** When it was begun or last renewed. */
  seenAt: number;
}

/**
 * Changes what a {@link RegistryClient} reads. Each call is one whole change, durable when it resolves.
 * One that fails with `UNAVAILABLE` may have taken effect, and can be repeated. It may read an
 * iterable more than once. `registryWriterContract` in `/testing` checks an implementation.
 */
export interface RegistryWriter {
  /** Applies a change, and gives the object a new revision. */
  commit(change: ObjectChange, terms: CommitTerms): Promise<CommitResult>;
  /** Whether no object, active or deleted, is on record. */
  isEmpty(): Promise<boolean>;
  /** Records these objects, and forgets every stray and running deposit. False, and no change, unless it is empty. */
  fill(changes: Iterable<ObjectChange>): Promise<boolean>;

  beginDeposit(id: string, process: ProcessId): Promise<void>;
  /** Notes that it is still alive. It does not bring back one that has been ended. */
  renewDeposit(id: string): Promise<void>;
  /** Call it before the first byte is written, so that no crash leaves an object that nothing knows of. */
  reserveKeys(deposit: string, keys: readonly ReservedKey[]): Promise<void>;
  /**
   * Its reserved keys become strays. If it had been ended already, it may have gone on writing to keys
   * that were swept, so those of `written` that no file refers to become strays again.
   */
  endDeposit(id: string, written?: readonly ReservedKey[]): Promise<void>;
  listDeposits(): Promise<RunningDeposit[]>;

  /** Oldest first. */
  listStrays(query: StrayQuery & { limit: number }): Promise<Stray[]>;
  countStrays(query: StrayQuery): Promise<number>;
  /** For those that have been removed. */
  forgetStrays(ids: readonly number[]): Promise<void>;
}
