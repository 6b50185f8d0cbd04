// Names for temporary files that say which process made them, so that a dead process's files can be
// removed.
import { createHash, randomBytes } from "node:crypto";
import { uptime } from "node:os";
import { nodeRuntime } from "../node/runtime.js";

const short = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 12);

const self = nodeRuntime.process;
const [HOST, SCOPE] = [short(self.host), short(self.scope)];
const NONCE = randomBytes(6).toString("hex");
let made = 0;

/** A name that no other call, in any process, is given. */
export function newTempName(): string {
  return [self.pid, HOST, SCOPE, Date.now(), `${NONCE}${(made++).toString(36)}`].join("-");
}

export function ageOf(name: string): number {
  return Date.now() - Number(name.split("-")[3]);
}

/** True only if the process that made this name has certainly ended. */
export function isOrphan(name: string): boolean {
  const [pid, host, scope] = name.split("-");
  if (host !== HOST) return false;
  if (scope === SCOPE) return nodeRuntime.hasEnded({ ...self, pid: Number(pid) });
  // It was made in another container or before a reboot. Only a name older than this boot is surely
  // orphaned.
  return ageOf(name) > uptime() * 1000;
}
