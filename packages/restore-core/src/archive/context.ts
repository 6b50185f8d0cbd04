import type { Connection } from "../backends/sql/connection.js";
import type { SqliteRegistry } from "../backends/sql/registry.js";
import type { Log, Runtime } from "../ports/runtime.js";
import type { Stores } from "../ports/storage.js";
import type { IoContext } from "../shared/copy/reading.js";
import type { ArchiveSettings } from "../shared/settings/archive.js";
import type { Tuning } from "../shared/settings/tuning.js";
import { resolveTuning } from "../shared/settings/tuning.js";
import type { Strays } from "../workflows/deposit/strays.js";
import type { Archive, ArchiveOptions } from "./archive.js";

/** The process that an archive is open in. */
export interface Host {
  env: Readonly<Record<string, string | undefined>>;
  runtime: Runtime;
  log: Log;
  tuning: Tuning;
}

/** What the workflows of an open archive share. */
export interface Context extends Host {
  folder: string;
  settings: ArchiveSettings;
  db: Connection;
  registry: SqliteRegistry;
  stores: Stores;
  /** The stores that are not read-only. */
  writable: Stores;
  strays: Strays;
}

const contexts = new WeakMap<Archive, Context>();

export function attachContext(archive: Archive, context: Context): void {
  contexts.set(archive, context);
}

/** For the workflows that are opened on an archive. Users never see these. */
export const contextOf = (archive: Archive): Context => contexts.get(archive) as Context;

/** How this process times, repeats and hashes its storage calls. */
export function ioOf({ runtime, tuning }: Host, signal?: AbortSignal): IoContext {
  const { patienceMs, stallMs } = resolveTuning(tuning);
  return { runtime, clock: runtime, patienceMs, stallMs, signal };
}

/** The process that a workflow is opened in: the archive's own, but for what is given. */
export function hostFor(archive: Archive, given: ArchiveOptions): Host {
  const own = contextOf(archive);
  const { env = own.env, log = own.log, runtime = own.runtime } = given;
  return { env, log, runtime, tuning: own.tuning };
}
