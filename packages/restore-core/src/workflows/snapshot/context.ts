import { silentLog } from "../../ports/runtime.js";
import type { Preservation } from "../../ports/snapshot/preservation.js";
import { abortUploads } from "../../shared/copy/copy.js";
import type { IoContext } from "../../shared/copy/reading.js";
import { resolveTuning } from "../../shared/settings/tuning.js";
import { StateFolder } from "../../shared/state/folder.js";
import { MINUTE } from "../../shared/time.js";
import { NodePreservation } from "./nodes.js";
import { removeUnder } from "./objects.js";
import type { SnapshotOptions } from "./options.js";

/** An outside system such as Chronopolis reads our mail or polls, and then calls back. We only wait. */
const OUTSIDE: Preservation = {
  callsBack: true,
  storeSnapshot: async () => {},
  snapshotStatus: async () => ({ status: "pending" }),
  restoreSnapshot: async () => {},
  restoreStatus: async () => "pending",
};

/** Applies the defaults. Clients and workers share the result. */
export function createContext(options: SnapshotOptions) {
  const { catalogue, runtime, bridge, preservation: given } = options;
  const tuning = resolveTuning(options);
  const io: IoContext = { runtime, clock: runtime, patienceMs: tuning.patienceMs, stallMs: tuning.stallMs };
  const thaw = { tier: tuning.thawTier, days: tuning.thawDays };
  const preservation: Preservation =
    given === "outside"
      ? OUTSIDE
      : "nodes" in given
        ? new NodePreservation({ nodes: given.nodes, catalogue, bridge: bridge.backend, io, thaw })
        : given;
  return {
    catalogue,
    runtime,
    io,
    bridge,
    preservation,
    spaces: options.spaces,
    queue: options.queue,
    state: options.state,
    sendMail: options.sendMail,
    log: options.log ?? silentLog,
    leases: new StateFolder(options.state, "snapshot/", io),
    leaseMs: tuning.leaseMs,
    recipients: {
      staff: options.recipients?.staff ?? [],
      preservation: options.recipients?.preservation ?? [],
    },
    daysToExpireRestore: options.daysToExpireRestore ?? 21,
    pollMs: options.pollMs ?? 15 * MINUTE,
    retryDelayMs: options.retryDelayMs ?? MINUTE,
  };
}

export type SnapshotContext = ReturnType<typeof createContext>;

/** Removes a directory of bridge storage. */
export async function discardDirectory(
  { bridge }: SnapshotContext,
  io: IoContext,
  path: string,
): Promise<void> {
  const directory = { backend: bridge.backend, key: path };
  if (!bridge.discard) return removeUnder(io, directory);
  await abortUploads(io, directory);
  await bridge.discard(path);
}
