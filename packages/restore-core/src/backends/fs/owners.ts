// Temporary names that say which process made them, so that a dead one's leftovers can be told.
import { createHash, randomBytes } from "node:crypto";
import { uptime } from "node:os";
import { nodeRuntime } from "../node/runtime.js";

const short = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 12);

const self = nodeRuntime.process;
const [HOST, SCOPE] = [short(self.host), short(self.scope)];
const NONCE = randomBytes(6).toString("hex");
let made = 0;

/** A name that no other call, in any process, is given. */
export function ownedName(): string {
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
  // Another container, or an earlier boot. Only of the second can we be sure.
  return ageOf(name) > uptime() * 1000;
}
