import { readBag } from "@bagback/bagit-stream";
import { PART_BYTES } from "../copy/parts.js";
import type { Courier } from "../outbox/outbox.js";
import { silentLog } from "../ports/runtime.js";
import { resolveTuning } from "../settings/tuning.js";
import { StateFolder } from "../state/folder.js";
import { type Turn, takeTurn } from "../state/turn.js";
import type { RecoveryOptions } from "./ports.js";

/** What every step is given. */
export interface Context
  extends Courier,
    Pick<RecoveryOptions, "store" | "locations" | "post">,
    Required<Pick<RecoveryOptions, "unpackers" | "readBag" | "partBytes">> {}

/** The context of a process that holds a package. */
export type Holder = Context & Pick<Turn, "confirm">;

export function createContext(options: RecoveryOptions): Context {
  const { store, state, runtime, post, log = silentLog, unpackers = {}, partBytes = PART_BYTES } = options;
  const { leaseMs, patienceMs, stallMs } = resolveTuning(options);
  return {
    store,
    outbox: store.outbox,
    state,
    runtime,
    clock: runtime,
    log,
    post,
    unpackers,
    leaseMs,
    patienceMs,
    stallMs,
    partBytes,
    locations: () => options.locations(),
    readBag: options.readBag ?? readBag,
  };
}

/** Runs `work` as the only process that may change this package's files, or throws `BusyError`. */
export function holding<T>(context: Context, uuid: string, work: (holder: Holder) => Promise<T>): Promise<T> {
  const folder = new StateFolder(context.state, "recovery/", { ...context, signal: undefined });
  const { leaseMs, signal } = context;
  return takeTurn({ folder, name: uuid, leaseMs, signal }, (turn) => work({ ...context, ...turn }));
}
