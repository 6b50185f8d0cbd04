import { randomUUID } from "node:crypto";
import { readFileSync, readlinkSync } from "node:fs";
import { hostname } from "node:os";
import { nodeHashEngine } from "@bagback/bagit-stream/node";
import type { ProcessId, Runtime } from "../../ports/runtime.js";

const LONGEST_TIMER_MS = 2 ** 31 - 1;

// Containers can share a host name and still not see each other's processes.
function pidScope(): string {
  try {
    return `${readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim()} ${readlinkSync("/proc/self/ns/pid")}`;
  } catch {
    return hostname();
  }
}

const self: ProcessId = { host: hostname(), pid: process.pid, scope: pidScope() };

// A killed process answers signals until its parent has collected it.
function isZombie(pid: number): boolean {
  try {
    return /\) Z [^)]*$/.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

/** The real clock, this process, and native hashing. */
export const nodeRuntime: Runtime = {
  hashing: nodeHashEngine,
  process: self,
  now: () => Date.now(),
  randomId: () => randomUUID(),
  setTimer(ms: number, callback: () => void): () => void {
    const timer = setTimeout(callback, Math.min(ms, LONGEST_TIMER_MS));
    return () => clearTimeout(timer);
  },
  hasEnded({ host, pid, scope }: ProcessId): boolean {
    if (host !== self.host || scope !== self.scope || pid <= 0) return false;
    try {
      process.kill(pid, 0);
      return isZombie(pid);
    } catch (error) {
      return (error as NodeJS.ErrnoException).code === "ESRCH";
    }
  },
};
